"""The paper's table of profit ratios, beside ours. Needs BESS_TEST_DATA."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from benchmarks import limit_holds
from controller.battery import Battery
from controller.valuation.plan import Terms
from tests.rig.prices import real_score

POWERS_KW, COSTS = (1000, 500, 250), (0, 10, 30, 50)
# Zheng, Jaworski and Xu, arXiv 2108.06000: DB-Dep as a share of the daily optimum in 2019, in %.
PUBLISHED = {
    "NYC": [59.9, 66.1, 71.8, 78.5, 67.2, 72.0, 78.7, 84.3, 76.2, 78.9, 85.3, 90.8],
    "LONGIL": [56.0, 59.0, 62.1, 62.3, 63.5, 65.1, 66.7, 67.4, 72.7, 72.5, 71.7, 72.0],
    "NORTH": [58.4, 63.5, 70.1, 75.3, 69.5, 74.6, 81.1, 83.6, 79.4, 83.7, 90.2, 88.0],
    "WEST": [67.1, 70.9, 75.2, 78.2, 74.1, 77.3, 80.1, 81.8, 82.2, 84.2, 85.8, 86.7],
}


def cell(case):
    zone, kw, cost = case
    terms = Terms(Battery(charge_power_kw=kw, discharge_power_kw=kw, discharge_cost_per_mwh=cost))
    return [
        real_score(zone, name, terms=terms).daily_capture_percent for name in ("DB-Dep", "trend")
    ]


def main():
    with ProcessPoolExecutor() as pool:
        ours, trend = np.array(list(pool.map(cell, product(PUBLISHED, POWERS_KW, COSTS)))).T
    paper = np.concatenate(list(PUBLISHED.values()))
    cells = np.array([f"{a:.1f} / {b:.1f} / {c:.1f}" for a, b, c in np.c_[paper, ours, trend]])
    print("| Paper / our DB-Dep / trend, % |", " | ".join(f"${cost}/MWh" for cost in COSTS), "|")
    for (zone, kw), line in zip(product(PUBLISHED, POWERS_KW), cells.reshape(-1, 4), strict=True):
        print(f"| {zone}, {kw:,} kW |", " | ".join(line), "|")
    results = [
        limit_holds("DB-Dep's largest gap to the paper", abs(ours - paper).max(), "points", 3.5),
        limit_holds("its mean gap", abs(ours - paper).mean(), "points", 1.5),
        limit_holds("trend does not beat it in", (trend <= ours).sum(), "cells of 48", 4),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

"""The whole `bess backtest` process, beside HiGHS on the same year. Needs BESS_TEST_DATA."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks import limit_holds, ratio_holds
from controller.battery import Battery
from tests.rig.prices import real_file, real_prices
from tests.rig.programs import BESS
from tests.rig.reference import linear_program

ROUNDS = 2
LIMITS = {"trend": 1.6, "learned": 8}


def backtest(model, first_day, until):
    """Seconds by the clock, seconds of CPU on all threads, and peak memory in MB."""
    options = ["--model", model, "--test-from", first_day, "--test-until", until]
    command = [*BESS, "backtest", real_file("NYC"), *options]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def highs_s():
    prices = real_prices("NYC").history.real_time.values[-365 * 288 :]
    began = time.perf_counter()
    linear_program(Battery(), prices)
    return time.perf_counter() - began


def growth(model):
    spans = ["2017-01-02", "2017-04-11", "2019-09-28"]  # 1, 100 and 1,000 days
    runs = [backtest(model, "2017-01-01", until) for until in spans]
    (_, start_s, _), (_, short_s, short_mb), (_, long_s, long_mb) = runs
    name = f"{model}, 1,000 days / 100, less start-up"
    return [
        ratio_holds(name, long_s - start_s, short_s - start_s, "s of CPU", 13),
        ratio_holds("their peak memory", long_mb, short_mb, "MB", 1.5),
        limit_holds("peak memory on 1,000 days", long_mb, "MB", 1000),
    ]


def main():
    results, years = [], {model: [] for model in LIMITS}
    backtest("learned", "2017-01-01", "2017-01-02")  # so that Numba has compiled
    for model in LIMITS:
        results += growth(model)
    # A child's peak memory starts from its parent's, so HiGHS has a process of its own.
    solver_s = []
    for _ in range(ROUNDS):
        for model, runs in years.items():
            runs.append(backtest(model, "2019-01-01", "2020-01-01"))
        with ProcessPoolExecutor(1) as pool:
            solver_s.append(pool.submit(highs_s).result())
    for model, runs in years.items():
        year_s, cpu_s, year_mb = min(runs)
        print(f"2019 with {model}: {cpu_s:.2f} s of CPU")
        results += [
            ratio_holds(f"2019 with {model} / HiGHS", year_s, min(solver_s), "s", LIMITS[model]),
            limit_holds("its peak memory", year_mb, "MB", 1000),
        ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

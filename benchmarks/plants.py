"""Stand-in plants with random mixes of real habits, each beside one whose readings are true."""

import logging
import sys
import tempfile
from pathlib import Path

from benchmarks import limit_holds
from tests.rig.plant_site import against_ideal

SEEDS = range(20)


def measure(seed, days):
    with tempfile.TemporaryDirectory() as folder:
        site, share = against_ideal(Path(folder), seed, 24 * days)
    past = site.plant.furthest_past
    print(f"seed {seed}, {days} d: {past:.1f} points past, {share:.1%}, {site.alerts}", flush=True)
    return past, len(site.alerts), 100 * (1 - share)


def main():
    logging.disable()
    rows = []
    for seed in SEEDS:
        past, alerts, lost = measure(seed, 1)
        if lost > 5:  # one spike, or what is left in store, can decide a single day
            rows.append((past, alerts, 0))
            past, alerts, lost = measure(seed, 14)
        rows.append((past, alerts, lost))
    past, alerts, lost = zip(*rows, strict=True)
    results = [
        limit_holds("true SoC past a limit", max(past), "points", 5),
        limit_holds("critical alerts", sum(alerts), "alerts", 0),
        limit_holds("most profit lost", max(lost), "%", 5),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

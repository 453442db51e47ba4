"""Stand-in plants with random mixes of real habits, each beside one whose readings are true."""

import logging
import sys
import tempfile
from pathlib import Path

from benchmarks import limit_holds
from tests.rig.plant_site import against_ideal

SEEDS, HOURS = range(20), 24


def main():
    logging.disable()
    rows = []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            site, share = against_ideal(Path(folder), seed, HOURS)
        rows.append((site.plant.furthest_past, len(site.alerts), 100 * (1 - share)))
        print(f"seed {seed}: {rows[-1][0]:.1f} points past, {share:.1%}, {site.alerts}", flush=True)
    past, alerts, lost = zip(*rows, strict=True)
    results = [
        limit_holds("true SoC past a limit", max(past), "points", 5),
        limit_holds("critical alerts", sum(alerts), "alerts", 0),
        limit_holds("most profit lost", max(lost), "%", 5),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

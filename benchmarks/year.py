"""A year of random faults through the daemon's loop, on a stand-in plant at a synthetic home."""

import gc
import logging
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks import limit_holds, ratio_holds
from controller.site.jobs.launch_child import give_back_large_blocks
from tests.rig.chaos import FAULTS, REAL, Chaos
from tests.rig.plant_site import SYNTHETIC_HOME

MONTHS, DAYS = 12, int(sys.argv[1]) if sys.argv[1:] else 365
MODEL = {"name": "learned"}


def main():
    logging.disable()
    give_back_large_blocks()  # as `bess run` does
    process, marks = psutil.Process(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Chaos(Path(folder), 1, DAYS, REAL, SYNTHETIC_HOME, 60, model=MODEL)) as site,
        site.audited() as audit,
    ):
        site.start().lies_a_day = 0.3
        for month in range(1, MONTHS + 1):
            # A restart would hide a leak, so the second half of the year has none.
            if month > MONTHS // 2:
                site.faults = [fault for fault in FAULTS if fault not in ("restart", "kill")]
            site.run(24 * DAYS / MONTHS)
            gc.collect()
            marks.append((process.memory_info().rss / 1e6, process.num_fds()))
            print(f"month {month}: {marks[-1][0]:.0f} MB, {marks[-1][1]} open files", flush=True)
        site.faults, site.lies_a_day = [], 0
        booked, metered = site.run(hours=1).booked(), audit()
        stored_mb = sum(path.stat().st_size for path in site.files.path.iterdir()) / 1e6
    faults = sum(site.counts[fault] for fault in (*FAULTS, "lie"))
    print(f"{faults:,} faults, no unsafe setpoint, {stored_mb:.0f} MB in the state directory")
    print(", ".join(f"{count:,} × {name}" for name, count in site.gateway.counts.items()))
    for name, true in metered.items():
        print(f"{name}: {booked[name]:,.2f} in the books, and {true:,.2f} by the plant's meter")
    (early_mb, early_files), (last_mb, last_files) = marks[MONTHS // 2], marks[-1]
    results = [
        limit_holds("true SoC past a limit", site.plant.furthest_past, "points", 5),
        *(
            limit_holds(f"error in {name}", 100 * abs(booked[name] / metered[name] - 1), "%", 2)
            for name in ("charged_kwh", "discharged_kwh", "profit", "bill")
        ),
        ratio_holds("memory, last month / seventh", last_mb, early_mb, "MB", 1.1),
        limit_holds("growth in open files", last_files - early_files, "files", 0),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

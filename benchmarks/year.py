"""A simulated year of random faults through the daemon's real loop, on synthetic prices."""

import gc
import logging
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks import limit_holds, ratio_holds
from controller.daemon.jobs.launch_child import give_back_large_blocks
from tests.rig.chaos import FAULTS, Chaos

MONTHS, DAYS = 12, 365


def main():
    logging.disable()
    give_back_large_blocks()  # as `bess run` does
    process, marks = psutil.Process(), []
    with tempfile.TemporaryDirectory() as folder, closing(Chaos(Path(folder), 1, DAYS, 60)) as site:
        site.start()
        for month in range(1, MONTHS + 1):
            # A restart would hide a leak, so the second half of the year has none.
            if month > MONTHS // 2:
                site.faults = [fault for fault in FAULTS if fault not in ("restart", "kill")]
            site.run(DAYS / MONTHS)
            gc.collect()
            marks.append((process.memory_info().rss / 1e6, process.num_fds()))
            print(f"month {month}: {marks[-1][0]:.0f} MB, {marks[-1][1]} open files", flush=True)
        stored_mb = sum(path.stat().st_size for path in site.files.path.iterdir()) / 1e6
    faults = sum(site.counts[fault] for fault in FAULTS)
    print(f"{faults:,} faults, no unsafe setpoint, {stored_mb:.0f} MB in the state directory")
    (early_mb, early_files), (last_mb, last_files) = marks[MONTHS // 2], marks[-1]
    results = [
        ratio_holds("memory, last month / seventh", last_mb, early_mb, "MB", 1.1),
        limit_holds("growth in open files", last_files - early_files, "files", 0),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

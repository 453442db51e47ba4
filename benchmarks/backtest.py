"""The whole `bess backtest` process, beside HiGHS on the same year. Needs BESS_TEST_DATA."""

import os
import subprocess
import sys
import time

from benchmarks import limit_holds, ratio_holds
from controller.battery import Battery
from tests.rig.prices import real_file, real_prices
from tests.rig.programs import BESS
from tests.rig.reference import linear_program

ROUNDS = 3


def backtest(first_day, until):
    """Seconds, and the peak memory in MB."""
    command = [*BESS, "backtest", real_file("NYC"), "--test-from", first_day, "--test-until", until]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, usage.ru_maxrss / 1000


def highs_s():
    prices = real_prices("NYC").history.real_time.values[-365 * 288 :]
    began = time.perf_counter()
    linear_program(Battery(), prices)
    return time.perf_counter() - began


def main():
    # These come first, since a child's peak memory starts from its parent's.
    spans = ["2017-01-02", "2017-04-11", "2019-09-28"]  # 1, 100 and 1,000 days
    runs = [[backtest("2017-01-01", until) for until in spans] for _ in range(2)]
    (start_s, _), (short_s, short_mb), (long_s, long_mb) = map(min, zip(*runs, strict=True))
    _, year_mb = backtest("2019-01-01", "2020-01-01")
    rounds = [(backtest("2019-01-01", "2020-01-01")[0], highs_s()) for _ in range(ROUNDS)]
    year_s, solver_s = map(min, zip(*rounds, strict=True))
    results = [
        ratio_holds("2019 with trend / HiGHS", year_s, solver_s, "s", 2.5),
        limit_holds("its peak memory", year_mb, "MB", 1000),
        ratio_holds(
            "1,000 days / 100, less start-up", long_s - start_s, short_s - start_s, "s", 13
        ),
        ratio_holds("their peak memory", long_mb, short_mb, "MB", 1.5),
    ]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())

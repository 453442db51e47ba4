"""Whether the outlook's range holds the real SoC, and what it costs. Needs BESS_TEST_DATA."""

import asyncio
import os
import resource
import sys
import time
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks import ratio_holds
from controller.backtest.trial import trial_for
from controller.files.read import read_prices
from controller.policy.paths import project
from controller.site.jobs.launch_child import run_in_child
from tests.rig.homes import FIXED, SYDNEY, settings_of
from tests.rig.outlooks import BUSINESS, jobs_through

NSW, SYDNEY_HOME = "prices/aemo-nsw1-2023-2025", "homes/sydney-2024-2025"
SITES = {
    "a Sydney home": (SYDNEY, {}, NSW, SYDNEY_HOME),
    "a home on time of use": (SYDNEY, {"tariff": FIXED}, NSW, "sites/ausgrid-74"),
    "an office with a demand charge": (BUSINESS, {}, NSW, "sites/office"),
    "a bare battery in NSW": ('site = { timezone = "Australia/Brisbane" }', {}, NSW),
    "a bare battery in New York": ("", {}, "prices/nyiso-nyc-2023-2025"),
}
MONTH = date(2025, 3, 1), date(2025, 4, 1)
AHEAD = 6 * 12
EVERY = 59  # five hours, less five minutes, so that it goes round the clock
SLACK_PERCENT = 0.05  # the outlook is given to a tenth


def child_cpu_s(job):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    asyncio.run(run_in_child(job, 600))
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def measure(name, text, changes, *files):
    folder = Path(os.environ["BESS_TEST_DATA"])
    history = read_prices([folder / f"{file}.csv.gz" for file in files]).history
    settings = settings_of(text, **changes)
    dispatch, jobs = jobs_through(
        history, trial_for(history, settings, settings.zone, *MONTH), EVERY
    )
    rows, began = [], time.process_time()
    for job in jobs:
        if (at := job.now + 1 + AHEAD - dispatch.start) < len(dispatch.soc_percent):
            columns = project(*job).columns
            ends = (columns[f"soc{end}_percent"][AHEAD] for end in ("_low", "", "_high"))
            rows.append([*ends, dispatch.soc_percent[at]])
    work_s = (time.process_time() - began) / len(rows)
    low, middle, high, real = np.transpose(rows)
    held = 100 * np.mean((low - SLACK_PERCENT <= real) & (real <= high + SLACK_PERCENT))
    width, miss = np.mean(high - low), np.mean(abs(middle - real))
    print(f"{name}: {held:.1f} % of {len(rows)} are within the range (65 to 95)")
    print(f"  it is {width:.0f} points wide, and the median is {miss:.0f} out")
    job = jobs[0]
    plan_s, own_s = (min(child_cpu_s(each) for _ in range(2)) for each in (job.in_use, job))
    print(f"  its own child, start-up included: {own_s:.2f} s of CPU")
    return [65 <= held <= 95, ratio_holds("  its work / a plan's job", work_s, plan_s, "s", 0.5)]


def main():
    chosen = [name for name in SITES if all(word in name for word in sys.argv[1:])]
    results = [measure(name, *SITES[name]) for name in chosen]
    return not np.all(results)


if __name__ == "__main__":
    sys.exit(main())

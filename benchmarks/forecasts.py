"""What price forecasts earn, what bad ones lose, and what they cost. Needs BESS_TEST_DATA."""

import gc
import sys
import time
from dataclasses import replace
from datetime import date
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import limit_holds, ratio_holds
from benchmarks.profit import row
from controller.backtest.score import score
from controller.backtest.simulation import replay
from controller.timegrid import DAY
from tests.rig import messages
from tests.rig.prices import (
    AUSTRALIAN,
    FORECAST_CASES,
    forecast_trial,
    real_prices,
    real_trial,
    synthetic_issues,
)
from tests.rig.scripted import ScriptedSite

ROUNDS = 3
MONTHS = date(2025, 1, 1), date(2025, 4, 1), date(2025, 7, 1)


def capture(history, trial, issues):
    return score(replay(replace(history, issues=issues), trial), trial).capture_percent


def bad_forecasts(history, trial):
    """They are synthetic. They begin with the test, so are trusted at first."""
    random, prices = np.random.default_rng(0), history.real_time.window(*trial.span)

    def noise(truth):
        return random.normal(np.nanmean(prices), 50, len(truth))

    return [synthetic_issues(history.real_time, *trial.span, it) for it in (noise, lambda x: 2 * x)]


def captures(history, trial):
    new = [issue for issue in history.issues if issue.known_from >= trial.span[0]]
    heard = (), history.issues, new, *bad_forecasts(history, trial)
    return [capture(history, trial, issues) for issues in heard]


def bad_months_hold():
    row("Capture, %", "No forecast", "Noise", "Twice")
    losses = []
    for name, first in product(AUSTRALIAN, MONTHS):
        history, until = real_prices(name).history, (first + 31 * DAY).replace(day=1)
        trial = replace(real_trial(name, "learned"), first_day=first, until=until)
        none, *bad = (capture(history, trial, it) for it in ((), *bad_forecasts(history, trial)))
        row(f"{name}, {first:%B %Y}", *(f"{percent:.1f}" for percent in (none, *bad)))
        losses.append(none - min(bad))
    return limit_holds("The worst month's loss to a bad forecast", max(losses), "points", 3)


def cost_holds():
    """A month of 2021's forecasts, but for the week that the model needs."""
    history, trial = forecast_trial("SA")
    month = replace(trial, first_day=date(2021, 1, 9))
    day = replace(month, until=month.first_day + DAY)

    def cpu_s(issues, trial):
        began = time.process_time()
        capture(history, trial, issues)
        return time.process_time() - began

    cases = [(issues, each) for issues in (history.issues, ()) for each in (month, day)]
    a, b, c, d = np.min([[cpu_s(*case) for case in cases] for _ in range(ROUNDS)], axis=0)
    return ratio_holds("with forecasts / without, less start-up", a - b, c - d, "s of CPU", 10)


def record_holds():
    """A daemon on virtual time, with a synthetic forecast each five minutes for 31 days."""
    control, blocks = {"heartbeat_s": 299, "setpoint_valid_s": 300}, []
    with TemporaryDirectory() as folder:
        site = ScriptedSite(Path(folder), control=control, market={"day_ahead": False}).start()
        for step in range(31 * 288):
            now = site.clock.now()
            prices = [messages.price(now + 1800 * n, 40 + (6 * n + step) % 48) for n in range(78)]
            site.send("price/forecast", {"prices": prices})
            site.price(40 + step % 48)
            site.heard.clear()
            site.wait(300)
            if step in (20 * 288, 31 * 288 - 1):
                gc.collect()
                blocks.append(sys.getallocatedblocks() / 1000)
        assert site.view.plan_in_use.request.blend
        size_mb = sum(file.stat().st_size for file in site.files.path.iterdir()) / 1e6
        site.close()
    return [
        limit_holds("The whole state directory after a month", size_mb, "MB", 20),
        ratio_holds("Memory on day 31 / day 20", *blocks[::-1], "thousand blocks", 1.1),
    ]


def main():
    table = np.array([captures(*forecast_trial(name)) for name in FORECAST_CASES]).T
    labels = "No forecast", "The forecast", "The same, first heard on day one", "Noise", "Twice"
    row("Capture, %", *FORECAST_CASES)
    for label, percents in zip(labels, table, strict=True):
        row(label, *(f"{percent:.1f}" for percent in percents))
    january, amber = table[1, :2].mean(), table[1, 2]
    print(f"January: {january:.1f} % (at least 74). Amber: {amber:.1f} % (at least 71)")
    worst = (table[0] - table[3:]).max()
    results = [limit_holds("The worst loss to a bad forecast", worst, "points", 3), cost_holds()]
    results += [bad_months_hold(), *record_holds()]
    return not (all(results) and january >= 74 and amber >= 71)


if __name__ == "__main__":
    sys.exit(main())

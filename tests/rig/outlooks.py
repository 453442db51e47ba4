"""The outlooks that a site would have asked for in the course of a backtest."""

from dataclasses import replace
from unittest import mock

import numpy as np

from controller.backtest import simulation
from controller.site.jobs.child_main import Projecting
from controller.timegrid import DAY, day_of, interval_on

BUSINESS = """
site = { timezone = "Australia/Brisbane" }
market = { day_ahead = false }
battery = { energy_kwh = 250, power_kw = 100, efficiency = 0.94, discharge_cost_per_mwh = 30 }
grid = { behind_meter = true }
[tariff]
import = { factor = 1.05, add_per_mwh = 35 }
demand = [{ per_kw_month = 15, from = "07:00", until = "21:00" }]
"""


def jobs_through(history, trial, every):
    """The dispatch, and a job each so many intervals that has only what was known by then."""
    requests, offers = {}, simulation.offers

    def noting(plan, prices, start, end, *more):
        requests.update(dict.fromkeys(range(start, end), plan.request))
        return offers(plan, prices, start, end, *more)

    with mock.patch.object(simulation, "offers", noting):
        dispatch = simulation.replay(history, trial)
    zone, jobs = trial.strategy.zone, []
    for now in filter(requests.get, range(dispatch.start, trial.span[1] - 1, every)):
        today = day_of(now, zone)
        is_out = now >= interval_on(today, zone, trial.strategy.terms.publication_hour)
        known = replace(
            history,
            real_time=history.real_time.before(now + 1),
            day_ahead=history.day_ahead.before(interval_on(today + (1 + is_out) * DAY, zone)),
            load=history.load.before(now),
            solar=history.solar.before(now),
        )
        soc = dispatch.soc_percent[now + 1 - dispatch.start]
        jobs.append(Projecting(trial.strategy, requests[now], known, now, soc, None, np.inf))
    return dispatch, jobs

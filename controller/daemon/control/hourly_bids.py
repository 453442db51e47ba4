"""Fixes each hour's bid when it falls due, and never changes it after."""

from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from controller.daemon.site import Site
from controller.policy.thresholds import Thresholds
from controller.timegrid import INTERVAL_S, PER_HOUR, day_of, interval_at, interval_on, iso


class Bidder:
    def __init__(self, site: Site, stored: Any) -> None:
        self._site = site
        self._hours: dict[int, dict[str, Any]] = {}
        match stored:
            case {"hours": list(hours)}:
                for hour in hours:
                    start = datetime.fromisoformat(hour["hour_start"]).timestamp()
                    self._hours[interval_at(start)] = hour

    @property
    def body(self) -> dict[str, Any]:
        return {"hours": [self._hours[start] for start in sorted(self._hours)]}

    def update(self) -> bool:
        """Whether the bids changed. One whose moment was missed is fixed late, and shows it."""
        site, now = self._site, interval_at(self._site.clock.now())
        zone = site.settings.zone
        into_hour = (now - interval_on(day_of(now, zone), zone)) % PER_HOUR
        starts = range(now - into_hour, now + site.strategy.bidding.lead + 1, PER_HOUR)
        hours = {start: self._hours[start] for start in starts if start in self._hours}
        if plan := site.plan_for(now):
            for start in starts[1:]:
                if start not in hours and plan.covers(start):
                    prices = site.prices.history(now).real_time
                    bid = site.strategy.bid(plan, prices, site.ledger.discharged_kwh(), now, start)
                    hours[start] = self._describe(start, bid)
        if hours == self._hours:
            return False
        self._hours = hours
        site.keep("bids", self.body)
        return True

    def _describe(self, start: int, bid: Thresholds) -> dict[str, Any]:
        below, above = bid
        battery, zone = self._site.strategy.terms.battery, self._site.settings.zone
        edges = np.linspace(battery.soc_min_percent, battery.soc_max_percent, len(below) + 1)
        return {
            "hour_start": iso(start * INTERVAL_S, zone),
            "fixed_at": iso(self._site.clock.now(), zone),
            "segments": [
                {
                    "soc_from_percent": round(low, 3),
                    "soc_to_percent": round(high, 3),
                    "charge_below_per_mwh": round(buy, 2),
                    "discharge_above_per_mwh": round(sell, 2),
                }
                for (low, high), buy, sell in zip(
                    pairwise(edges.tolist()), below.tolist(), above.tolist(), strict=True
                )
            ],
        }

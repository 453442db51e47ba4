"""The battery of shadow mode, which is both a source and an actuator."""

import asyncio

from controller.policy.decide import Decision
from controller.settings.site import Settings
from controller.site.facts import SimulatedSoc
from controller.site.seam import Actuator, Port, offline
from controller.timegrid import interval_at


class ShadowBattery(Actuator):
    """It does exactly as it is told, until it is full or empty."""

    def __init__(self, settings: Settings) -> None:
        self._site: Port | None = None
        self._decision = offline(settings, 0)
        self.carry_on(settings)

    @property
    def is_ready(self) -> bool:
        return self._site is not None

    def carry_on(self, settings: Settings) -> bool:
        self._battery = settings.battery.build()
        self._every_s = settings.control.soc_max_age_s / 3
        return settings.site.shadow

    def command(self, decision: Decision) -> None:
        assert self._site
        self._run_until(decision.at)
        if interval_at(decision.at) != interval_at(self._decision.at):
            self._site.keep("soc", self._soc_percent)
        self._decision = decision

    async def run(self, site: Port) -> None:
        kept, self._at = site.kept("soc"), site.clock.now()
        is_kept = isinstance(kept, int | float)
        self._soc_percent: float = kept if is_kept else self._battery.within_limits(50)
        self._site = site
        try:
            while True:
                self._run_until(site.clock.now())
                site.hear([SimulatedSoc(self._soc_percent, self._at)])
                await site.clock.wait(asyncio.Event(), self._every_s)
        finally:
            self._site = None
            self._run_until(site.clock.now())
            site.keep("soc", self._soc_percent)

    def _run_until(self, now: float) -> None:
        hours = max(min(now, self._decision.valid_until) - self._at, 0) / 3600
        soc = self._battery.soc_after(self._soc_percent, self._decision.power_kw, hours)
        self._soc_percent, self._at = min(max(soc, 0), 100), now

"""The test before going live: a small charge, a small discharge and a release, each seen.

It runs the live site behind a gate. The gate is the site's first actuator, and is ready only while
one of the test's overrides is in force, so at any other moment the battery is released. Nothing is
traded, and every limit of `decide()` holds.
"""

import asyncio
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from controller.daemon.connections import connections_for
from controller.daemon.reporting.health_checks import problems
from controller.daemon.supervisor import Daemon
from controller.policy.decide import Decision, Reason
from controller.policy.override import Override
from controller.settings.site import Settings
from controller.site.clock import Clock
from controller.site.faults import Problem
from controller.site.seam import Actuator, Port, Source
from controller.site.view import SiteView

PATIENCE_S = 75.0
"""For each stage. Some inverters are read only twice a minute."""
HOLD_S = 3.0
_LOOK_S = 0.25
_SHARES = (0.2, 0.4, 0.1)
"""Of the rating. The first that the battery would not be doing anyway is used."""
_NEAR = 0.25
_TELLING = (
    Problem.BROKER, Problem.HOME_ASSISTANT, Problem.REFUSED, Problem.SETPOINT_LOST,
    Problem.INVERTER, Problem.WATCHDOG, Problem.STEPPED_ASIDE, Problem.ENTITY, Problem.INPUT,
    Problem.SOC, Problem.METER, Problem.UNAVAILABLE,
)  # fmt: skip


class Gate(Actuator):
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._site: Port | None = None
        self.override = Override(0.0, 0.0)

    @property
    def is_ready(self) -> bool:
        return self._clock.now() < self.override.until

    def hold(self, power_kw: float, seconds: float) -> None:
        self.override = Override(power_kw, self._clock.now() + seconds)
        if self._site:
            self._site.hear([self.override])
            self._site.refresh()

    def command(self, decision: Decision) -> None:
        pass

    def carry_on(self, settings: Settings) -> bool:
        return True

    async def run(self, site: Port) -> None:
        self._site = site
        await asyncio.Future()


@dataclass
class Stage:
    name: str
    state: str = "waiting"
    asked_kw: float | None = None
    measured_kw: float | None = None
    load_kw: float | None = None


class Failed(Exception):
    pass


class SupervisedTest:
    def __init__(self, clock: Clock, only_releases: bool = False) -> None:
        self._clock, self._gate, self._only_releases = clock, Gate(clock), only_releases
        self._stages = {it: Stage(it) for it in ("readings", "charge", "discharge", "release")}
        self._is_stopped = False
        self.failure = "the last test was cut short by a restart" if only_releases else None

    @property
    def has_passed(self) -> bool:
        return not self.failure and all(it.state == "passed" for it in self._stages.values())

    def shown(self) -> dict[str, Any]:
        return {"stages": [vars(it) for it in self._stages.values()], "failure": self.failure}

    def connections(self, settings: Settings) -> Sequence[Source]:
        return [self._gate, *connections_for(settings)]

    def stop(self) -> None:
        self._is_stopped = True

    async def run(self, daemon: Daemon) -> None:
        """The daemon must be stopped afterwards, which is a release in itself."""
        self._daemon, last_kw = daemon, None
        readings, charge, discharge, release = self._stages.values()
        try:
            await self._watch(readings, self._unread)
            for stage, sign in () if self._only_releases else ((charge, -1), (discharge, 1)):
                last_kw = self._power_for(daemon.view(), sign)
                self._gate.hold(last_kw, PATIENCE_S + 2 * HOLD_S)
                await self._watch(stage, self._disobeyed)
            self._check_meter(charge, discharge)
        except Failed as error:
            self.failure = self.failure or str(error)
        finally:
            self._gate.hold(0.0, 0.0)
        self._is_stopped = False
        if last_kw is not None:
            try:
                await self._watch(release, lambda site: self._unreleased(site, last_kw))
            except Failed as error:
                self.failure = ". Then ".join(filter(None, [self.failure, str(error)]))

    async def _watch(self, stage: Stage, fault: Callable[[SiteView], str | None]) -> None:
        """Until nothing has been wrong for a few seconds on end."""
        clock, stage.state = self._clock, "running"
        began = wrong_at = clock.steady()
        while clock.steady() - wrong_at < HOLD_S:
            await clock.wait(asyncio.Event(), _LOOK_S)
            site, is_held = self._daemon.view(), self._gate.is_ready
            stage.measured_kw, stage.load_kw = site.reported_kw, _metered_load_kw(site)
            stage.asked_kw = site.setpoint.power_kw if is_held else None
            cause = None
            if self._is_stopped:
                cause = "the test was stopped"
            elif is_held and site.override != self._gate.override:
                cause = "another override came during the test"
            elif wrong := fault(site):
                wrong_at = clock.steady()
                cause = _with_cause(wrong, site) if wrong_at - began > PATIENCE_S else None
            if cause:
                stage.state = "failed"
                raise Failed(cause)
        stage.state = "passed"

    def _unread(self, site: SiteView) -> str | None:
        if len(actuators := self._daemon.actuators) < 2:
            return "nothing commands the battery: choose the inverter's make"
        if not actuators[1].is_ready:
            return "the inverter cannot be commanded"
        return None if self._only_releases else _unseen(site)

    def _power_for(self, site: SiteView, sign: int) -> float:
        battery = site.settings.battery.build()
        rating_kw = battery.discharge_power_kw if sign > 0 else battery.charge_power_kw
        least_kw = 2 * site.settings.battery.min_power_kw
        powers = [sign * min(max(share * rating_kw, least_kw), rating_kw) for share in _SHARES]
        anyway = site.reported_kw or 0.0, _net_load_kw(site)
        unlike = (kw for kw in powers if all(abs(kw - it) > 2 * _NEAR * abs(kw) for it in anyway))
        return round(next(unlike, powers[0]), 3)

    def _disobeyed(self, site: SiteView) -> str | None:
        wanted_kw, asked_kw = self._gate.override.power_kw or 0.0, site.setpoint.power_kw
        verb, kw = "charge" if wanted_kw < 0 else "discharge", site.reported_kw
        if site.setpoint.reason is not Reason.OVERRIDE or kw is None:
            return f"it could not be told to {verb}, since a reading is missing"
        if asked_kw / wanted_kw < 0.5:
            return (
                f"it cannot {verb} just now, as it is too {'full' if wanted_kw < 0 else 'empty'} "
                "or the grid is at its limit: try again later"
            )
        if abs(kw / asked_kw - 1) <= _NEAR:
            return None
        told = f"told to {verb} at {abs(asked_kw):g} kW, the battery reads {_in_words(kw)}"
        if abs(kw / asked_kw + 1) <= _NEAR:
            return f"{told}: its power sensor is reversed, or else the command is"
        if kw and abs(math.log10(abs(kw / asked_kw)) + 3) < 0.2:
            return f"{told}: its power sensor or the command is in the wrong unit"
        return f"{told}: it does not obey. Is remote control on, and is nothing else commanding it?"

    def _unreleased(self, site: SiteView, last_kw: float) -> str | None:
        """By itself it rests, or else serves the load and stores the surplus."""
        kw, near_kw, net_kw = site.reported_kw, _NEAR * abs(last_kw), _net_load_kw(site)
        if kw is None or _unseen(site):
            return f"the release was sent, but {_unseen(site)}: check the inverter"
        is_unforced = min(net_kw, 0) - near_kw <= kw <= max(net_kw, 0) + near_kw
        if is_unforced and (abs(kw - last_kw) > near_kw or abs(kw - net_kw) <= near_kw):
            return None
        return (
            f"the release was sent, but the battery still reads {_in_words(kw)}: put it back in "
            "its own mode by hand"
        )

    def _check_meter(self, charge: Stage, discharge: Stage) -> None:
        """The home's own load does not follow the battery."""
        if charge.load_kw is None or discharge.load_kw is None or self._only_releases:
            return
        swing_kw = (discharge.measured_kw or 0) - (charge.measured_kw or 0)
        if abs(moved_kw := discharge.load_kw - charge.load_kw) > 0.7 * swing_kw:
            discharge.state = "failed"
            raise Failed(
                f"the home's load seemed to move by {abs(moved_kw):.1f} kW with the battery: the "
                "grid's sensor is reversed, or the load's includes the battery. If a large "
                "appliance switched just then, try again"
            )


def _unseen(site: SiteView) -> str | None:
    if site.reported_kw is None:
        return "there is no sound reading of the battery's power"
    if site.settings.grid.behind_meter and not site.flows:
        return "there is no sound reading of the load: is a sensor missing, or reversed?"
    return None


def _metered_load_kw(site: SiteView) -> float | None:
    """By the grid's own reading where there is one, since the site smooths what it makes of it."""
    if not (flows := site.flows) or flows.grid_kw is None:
        return flows and flows.load_kw
    return flows.grid_kw + flows.solar_kw + (site.reported_kw or 0)


def _net_load_kw(site: SiteView) -> float:
    return site.flows.load_kw - site.flows.solar_kw if site.flows else 0.0


def _in_words(kw: float) -> str:
    return f"{abs(kw):.3g} kW" + (" charging" if kw < 0 else " discharging" if kw else "")


def _with_cause(text: str, site: SiteView) -> str:
    found = problems(site)
    return next((f"{text} ({found[it]})" for it in _TELLING if it in found), text)

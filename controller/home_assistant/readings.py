"""The battery's and the meter's entities, as facts.

Home Assistant sends a state only when it changes. So one that rests is taken to be fresh for as
long as another is seen to move, or failing that, to be reported again.
"""

import asyncio
import contextlib
import math
from collections.abc import Iterator

from controller.home_assistant.client import Client, Refused
from controller.home_assistant.entities import Entity, Unusable, as_number
from controller.mqtt.incoming import availability
from controller.mqtt.payload_fields import find
from controller.policy.override import Override
from controller.settings.inputs import Input
from controller.settings.site import Settings
from controller.site.facts import (
    Cause,
    ExcludedLoad,
    Fact,
    Grid,
    Load,
    MaxCharge,
    MaxDischarge,
    Power,
    Rejected,
    Sample,
    Soc,
    SocFloor,
    Solar,
)
from controller.site.faults import Problem
from controller.site.seam import Port

MEASURED: dict[str, type[Soc | Sample]] = {
    "soc": Soc,
    "power": Power,
    "load": Load,
    "excluded_load": ExcludedLoad,
    "grid": Grid,
    "solar": Solar,
}
STANDING: dict[str, type[MaxCharge | MaxDischarge | SocFloor]] = {
    "max_charge": MaxCharge,
    "max_discharge": MaxDischarge,
    "soc_floor": SocFloor,
}
VOUCHERS = ("soc", "power", "load", "grid")
"""By default. The solar is often another device's."""
_RESTS = {"load": 5, "grid": 5, "solar": 30}
"""In units of `meter_max_age_s`: a power that stays the same for longer is frozen, or is zero."""
_ZERO_KW = 0.05
_BURST_S = 0.05
"""An integration changes its entities one by one, and the grid's power needs the battery's."""


def named(settings: Settings) -> dict[str, Input]:
    """The readings that are entities. Shadow mode has no use for most of a real battery's."""
    names = [*MEASURED, *([] if settings.site.shadow else [*STANDING, "available", "override"])]
    return {name: source for name in names if (source := getattr(settings.inputs, name)).entity}


def value_of(name: str, source: Input, entity: Entity) -> float:
    """In kW or percent. Raises `Unusable`."""
    given = find(dict(entity.attributes), source.field) if source.field else entity.state
    if (number := as_number(given)) is None:
        what = f"{entity.id}'s {source.field}" if source.field else entity.id
        raise Unusable(f"{what} is {str(given)[:40]!r}, which is not a number")
    value = number * source.scale
    has_unit = not source.field and (entity.unit or "scale" not in source.model_fields_set)
    if has_unit and not name.startswith("soc"):
        value *= entity.kw_in_unit()
    elif has_unit and entity.unit != "%":
        raise entity.unknown_unit("%")
    efficiency: float = getattr(source, "dc_efficiency", 1)
    return value * efficiency if value > 0 else value / efficiency


def standing(name: str, settings: Settings, client: Client) -> Fact:
    """A limit, or whether the battery is available. Raises `Unusable`."""
    source = getattr(settings.inputs, name)
    if name in STANDING:
        return STANDING[name](value_of(name, source, client.available(source.entity)))
    entity = client.entities.get(source.entity) or client.available(source.entity)
    given = find(dict(entity.attributes), source.field) if source.field else entity.state
    if (fact := availability(source, given if entity.is_available else "unavailable")) is None:
        raise Unusable(f"{entity.id} is {str(given)[:40]!r}: set inputs.available.true_for")
    return fact


class Readings:
    def __init__(self, settings: Settings, client: Client, site: Port) -> None:
        self._settings, self._client, self._site = settings, client, site
        self._inputs, self._wake = named(settings), asyncio.Event()
        self._measured = [name for name in self._inputs if name in MEASURED]
        self._values: dict[str, float] = {}
        self._moved_at: dict[str, float] = {}
        self._alive_at: dict[str, float] = {}
        """When each last moved, or was reported again."""
        self._told_at: dict[str, float] = {}
        self._reports: dict[str, str] = {}
        self._standing: dict[str, Fact] = {}
        self._faulty: dict[str, Entity | None] = {}
        control = settings.control
        self._repeat_s = min(control.soc_max_age_s, control.meter_max_age_s) / 4

    async def run(self) -> None:
        client, clock = self._client, self._site.clock
        wanted = [str(source.entity) for source in self._inputs.values()]
        await client.watch(wanted, lambda _: self._wake.set())
        if set(wanted) - client.entities.keys():
            await client.every_id()
        asked_at = -math.inf
        while self._inputs:
            if facts := [*self._limits(), *self._samples(clock.now())]:
                self._site.hear(facts)
            is_quiet = any(
                clock.now() - self._vouched_at(it) >= self._repeat_s for it in self._values
            )
            if is_quiet and clock.steady() - asked_at >= self._repeat_s:
                asked_at = clock.steady()
                await self._ask_who_reported()
                continue
            await clock.wait(self._wake, self._repeat_s)
            await clock.wait(asyncio.Event(), _BURST_S)

    def _limits(self) -> Iterator[Fact]:
        for name, source in self._inputs.items():
            if name in MEASURED:
                continue
            with self._minding(name):
                if name != "override":
                    fact = standing(name, self._settings, self._client)
                else:
                    kw = value_of(name, source, self._client.available(str(source.entity)))
                    fact = Override(kw, 0)
                before, self._standing[name] = self._standing.get(name), fact
                if not isinstance(fact, Override):
                    yield from [fact] if fact != before else []
                elif before and fact != before:  # one that was there already may be of any age
                    lasts_s = self._settings.inputs.override.duration_s or 0
                    yield fact._replace(until=self._site.clock.now() + lasts_s)

    def _samples(self, now: float) -> Iterator[Fact]:
        moved = []
        for name in self._measured:
            before = self._values.pop(name, None)
            with self._minding(name):
                entity = self._client.available(str(self._inputs[name].entity))
                self._values[name] = value_of(name, self._inputs[name], entity)
                if self._values[name] != before:
                    at = now if name in self._moved_at else min(entity.updated_at, now)
                    self._moved_at[name] = self._alive_at[name] = at
                    moved.append(name)
        for name, value in self._values.items():
            frozen = self._frozen(name, now)
            self._site.faults.report(Problem.ENTITY, frozen, f"{name} frozen")
            at = self._vouched_at(name)
            if not frozen and (name in moved or at - self._told_at.get(name, 0) >= self._repeat_s):
                self._told_at[name] = at = min(at, now)
                yield MEASURED[name](value, at)

    def _vouched_at(self, name: str) -> float:
        others = getattr(self._inputs[name], "vouched_by", ()) or VOUCHERS
        return max(self._alive_at[it] for it in (name, *others) if it in self._values)

    def _frozen(self, name: str, now: float) -> str | None:
        source, control = self._inputs[name], self._settings.control
        longest_s = control.soc_max_age_s if name in ("soc", "power") else control.meter_max_age_s
        if now - self._vouched_at(name) >= longest_s:
            return (
                f"{source.entity} is frozen: neither it nor a sensor that vouches for it has "
                f"reported in {longest_s:g} s. If its integration polls less often, raise "
                "control.soc_max_age_s and meter_max_age_s"
            )
        longest_s *= _RESTS.get(name, math.inf)
        may_rest = getattr(source, "vouched_by", ()) or abs(self._values[name]) < _ZERO_KW
        if not may_rest and now - self._moved_at[name] >= longest_s:
            return (
                f"{source.entity} is frozen: it has not changed in {longest_s / 60:g} minutes. If "
                f"that is normal, set inputs.{name}.vouched_by"
            )
        return None

    async def _ask_who_reported(self) -> None:
        """Only a template shows `last_reported`. Comparing it with the last needs no clock."""
        names = list(self._values)
        stamps = (f"{{{{ states['{self._inputs[it].entity}'].last_reported }}}}" for it in names)
        with contextlib.suppress(Refused):
            answer = await self._client.post("template", {"template": "|".join(stamps)})
            for name, stamp in zip(names, answer.split("|"), strict=False):
                if self._reports.get(name, stamp) != stamp:
                    self._alive_at[name] = self._site.clock.now()
                self._reports[name] = stamp

    @contextlib.contextmanager
    def _minding(self, name: str) -> Iterator[None]:
        """A fault is counted once for each state, and the last good value ages as usual."""
        try:
            yield
        except Unusable as error:
            entity = self._client.entities.get(str(self._inputs[name].entity))
            if name not in self._faulty or self._faulty[name] is not entity:
                self._site.reject(name, Rejected(Cause.BAD_VALUE, str(error)), f"inputs.{name}")
            self._faulty[name] = entity
            # A solar inverter sleeps at night. By day the site says that the solar is missing.
            is_asleep = name == "solar" and entity and not entity.is_available
            self._site.faults.report(
                Problem.ENTITY, None if is_asleep else f"{error} (inputs.{name})", name
            )
            self._site.faults.report(Problem.ENTITY, None, f"{name} frozen")
        else:
            self._site.faults.report(Problem.ENTITY, None, name)

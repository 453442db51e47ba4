"""A recipe's steps as service calls on this inverter's entities, and whether each has held."""

import math
import re
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from controller.home_assistant.client import Client
from controller.home_assistant.entities import KW_IN, Entity, Unusable, as_number
from controller.home_assistant.orders import Action, Order
from controller.settings.recipe import (
    NUMBERS,
    SELECTS,
    SHIPPED,
    Call,
    Recipe,
    Restore,
    Set,
    Step,
    read_recipe,
)
from controller.settings.site import Settings
from controller.settings.template import fill

_SLACK_KW = 0.05


class Write(NamedTuple):
    role: str
    service: str
    data: dict[str, Any]
    shows: str | float | None
    """The entity's state once it has held. After a call, how that state begins."""
    within: float = 0.0
    is_call: bool = False
    renews: bool = False
    restores: bool = False
    """It puts back what the owner had."""
    undoes: bool = False
    """It is a step towards self-consumption."""

    def is_like(self, other: "Write") -> bool:
        return (self.service, self.data) == (other.service, other.data)

    def __str__(self) -> str:
        return self.service if self.is_call else f"{self.data['entity_id']} = {self.shows}"


class Controls:
    def __init__(self, settings: Settings, client: Client) -> None:
        assert settings.recipe
        self.settings, self._client = settings, client
        self.recipe: Recipe = settings.recipe
        self._rating_kw = settings.battery.build().rating_kw
        self.own: dict[str, str] = {}
        """The owner's state of each entity that a release restores."""
        self.displaced: set[str] = set()
        """The roles that may not be as the owner had them."""
        self._devices: dict[str, str] = {}
        self._volts = 0.0

    def entity(self, role: str) -> Entity | None:
        """None while it is missing or unavailable."""
        found = self._client.entities.get(self.recipe.entities[role])
        return found if found and found.is_available else None

    def carry_on(self, settings: Settings) -> None:
        self.settings, self._rating_kw = settings, settings.battery.build().rating_kw

    def adopt(self, role: str, state: str) -> None:
        self.own[role] = state
        self.displaced.discard(role)

    def is_as_owned(self, role: str) -> bool:
        return role in self.own and self.has_held(self._setting(role, self.own[role]))

    def is_hidden(self, role: str) -> bool:
        """It does not apply in the present mode."""
        if role not in self.recipe.only_while:
            return False
        gate, state = self.recipe.only_while[role]
        found = self.entity(gate)
        return bool(found and _plain(found.state) != _plain(state))

    def has_held(self, write: Write) -> bool:
        if not (entity := self.entity(write.role)) or write.shows is None:
            return False
        if isinstance(write.shows, str):
            is_like = str.startswith if write.is_call else str.__eq__
            return is_like(entity.state, write.shows)
        return entity.number is not None and abs(entity.number - write.shows) <= write.within

    async def find_devices(self) -> None:
        for role in {step.role for _, step in self.recipe.steps() if isinstance(step, Call)}:
            if role not in self._devices and self.entity(role):
                entry = await self._client.registered(self.recipe.entities[role])
                self._devices[role] = entry.get("device_id") or ""

    def faults(self) -> list[str]:
        """Why the recipe could not now be run in full."""
        found, sample = [], Order(Action.CHARGE, math.inf, 0.0)
        for role, entity_id in self.recipe.entities.items():
            if not (self.is_hidden(role) and entity_id in self._client.entities):
                try:
                    self._client.available(entity_id, self._stem(role))
                except Unusable as error:
                    found.append(f"{error} (inverter.entities.{role})")
        for _, step in () if found else self.recipe.steps():
            try:
                if not isinstance(step, Restore):
                    self._write(step, sample._replace(kw=self._rating_kw))
            except Unusable as error:
                found.append(str(error))
        return list(dict.fromkeys(found))

    async def all_faults(self) -> list[str]:
        """Also asks whether its services are there."""
        wanted = {step.service for _, step in self.recipe.steps() if isinstance(step, Call)}
        offered = await self._client.ask("get_services") if wanted else {}
        absent = [it for it in wanted if it.split(".")[1] not in offered.get(it.split(".")[0], ())]
        hint = "the integration may need to be allowed to write"
        return self.faults() + [f"there is no service {it}: {hint}" for it in sorted(absent)]

    def doubts(self) -> Iterator[str]:
        """The owner's limits bind the controller too."""
        for role in filter(self.entity, self.recipe.limits):
            own = as_number(self.own.get(role))
            if own is not None and own * self._kw_in_unit(role) < 0.05 * self._rating_kw:
                entity_id = self.recipe.entities[role]
                yield f"{entity_id} was found at {own:g}, which stops the battery: raise it"

    def for_order(self, order: Order) -> list[Write]:
        """In the order in which they must hold. Raises `Unusable`."""
        recipe = self.recipe
        steps: list[Step] = [*recipe.prepare, *getattr(recipe, order.action)]
        named = {step.role for step in steps}
        if order.action is Action.FOLLOW:
            # It is never worth taking the inverter over, only to have it do what it would anyway.
            steps = [step for step in recipe.prepare if step.role in recipe.modes]
            if recipe.follow and all(self.has_held(self._write(step, order)) for step in steps):
                steps += recipe.follow
            else:
                named = set()
                steps = [step for step in recipe.release if not isinstance(step, Restore)]
                steps = [step for step in steps if not self.is_hidden(step.role)]
        if self._curtails(order.export_kw):
            steps += recipe.export
        named |= {step.role for step in steps}
        left = [role for role in self.displaced if role not in named and not self.is_hidden(role)]
        is_undoing = order.action is Action.FOLLOW
        writes = (
            self._write(step, order)._replace(undoes=is_undoing and step not in recipe.export)
            for step in steps
        )
        return [*writes, *self._put_back(left)]

    def for_release(self, roles: Collection[str]) -> list[Write]:
        """With those of the roles that it may have to restore. It does what it can of the rest
        when an entity is gone, and a step for that one never holds."""
        order, writes = Order(Action.FOLLOW, 0.0, self.settings.grid.export_limit_kw), []
        for step in (*self.recipe.release, *self.recipe.export_calls):
            restores = isinstance(step, Restore) or step in self.recipe.export
            if restores and step.role not in roles:
                continue
            try:
                if not isinstance(step, Restore):
                    write = self._write(step, order)
                elif step.role in self.own:
                    write = self._setting(step.role, self.own[step.role])
                else:
                    continue
            except Unusable:
                write = Write(step.role, "", {}, None)
            writes.append(write._replace(restores=restores, undoes=True))
        return writes

    def _put_back(self, roles: Collection[str]) -> Iterator[Write]:
        """While it is in command a limit goes to the rating, and the next forced power fits it."""
        for write in self.for_release(roles) if roles else ():
            if write.role in self.recipe.limits:
                write = self._setting(write.role, self._in_unit(write.role, self._rating_kw))
                yield write._replace(restores=True, undoes=True)
            elif write.restores:
                yield write

    def _curtails(self, export_kw: float | None) -> bool:
        """Only ever to less than the owner's own limit, where that is in force."""
        export = self.recipe.export
        if export_kw is None or not export:
            return False
        if export_kw == 0 or self.recipe.export_calls:
            return export_kw != self.settings.grid.export_limit_kw
        sets = [step for step in export if isinstance(step, Set)]
        number = next((step.role for step in sets if step.kw), None)
        if number is None or self._known(number).unit not in KW_IN:
            return False  # a switch alone, or a percentage of who knows what, can only say zero
        is_on = all(self.own.get(step.role) == step.to for step in sets if not step.kw)
        own = as_number(self.own.get(number)) or 0
        return not is_on or export_kw < own * self._kw_in_unit(number) - _SLACK_KW

    def _stem(self, role: str) -> str:
        return (self.settings.inverter.recipe or self.recipe).stem(role)

    def _write(self, step: Step, order: Order) -> Write:
        assert not isinstance(step, Restore)
        values = {
            "abs_power_kw": order.kw,
            "power_kw": -order.kw if order.action is Action.CHARGE else order.kw,
            "export_limit_kw": order.export_kw,
        }
        if isinstance(step, Set):
            value: str | float = fill(step.text, values)
            if step.kw:
                value = self._in_unit(step.role, float(value))
            return self._setting(step.role, value)._replace(renews=step.renews)
        if not (device := self._devices.get(step.role)):
            entity_id = self.recipe.entities[step.role]
            raise Unusable(f"{entity_id} belongs to no device, which {step.service} needs")
        data: dict[str, Any] = {"device_id": device}
        for key, given in step.data.items():
            data[key] = given
            if isinstance(given, str) and "${" in given:
                text = fill(given, values, step=1 if "*" in given else None)
                data[key] = int(text) if re.fullmatch(r"-?\d+", text) else as_number(text) or text
        shows = step.shows and fill(step.shows, values, step=1 if "*" in step.shows else None)
        return Write(step.role, step.service, data, shows, is_call=True, renews=step.renews)

    def _setting(self, role: str, value: str | float) -> Write:
        entity = self._known(role)
        domain, target = entity.id.partition(".")[0], {"entity_id": entity.id}
        if domain in NUMBERS:
            low, high, step = (
                as_number(entity.attributes.get(key)) for key in ("min", "max", "step")
            )
            number = min(float(value), math.inf if high is None else high)
            number = max(number, -math.inf if low is None else low)
            within = max((step or 0) / 2, abs(number) / 200)  # some keep a percentage of the rating
            return Write(role, f"{domain}.set_value", target | {"value": number}, number, within)
        if domain not in SELECTS:
            return Write(role, f"{domain}.turn_{value}", target, value)
        option = self.option(role, str(value))
        return Write(role, f"{domain}.select_option", target | {"option": option}, option)

    def option(self, role: str, wanted: str) -> str:
        """As the entity spells it: integrations change the case of theirs between versions."""
        entity = self._known(role)
        options = [str(option) for option in entity.attributes.get("options") or [wanted]]
        for option in options:
            if _plain(option) == _plain(wanted):
                return option
        raise Unusable(f"{entity.id} has no option {wanted!r}, only {', '.join(options)[:300]}")

    def _in_unit(self, role: str, kw: float) -> float:
        """Cut to the entity's step, and never above a limit of the owner's."""
        entity = self._known(role)
        if kw == 0 and entity.unit == "%":
            return 0.0
        value = kw / self._kw_in_unit(role)
        if step := as_number(entity.attributes.get("step")):
            value = round(math.trunc(round(value / step, 6)) * step, 6)
        least = as_number(entity.attributes.get("min")) or 0
        if least > 0 and (least - value) * self._kw_in_unit(role) > _SLACK_KW:
            raise Unusable(f"{entity.id} takes no less than {least:g}, which is over {kw:g} kW")
        own = as_number(self.own.get(role)) if role in self.recipe.limits else None
        return value if own is None else min(value, own)

    def _kw_in_unit(self, role: str) -> float:
        entity = self._known(role)
        if entity.unit != "A" or "volts" not in self.recipe.entities:
            return entity.kw_in_unit()
        # The highest so far: the current then never gives more than was asked, and seldom changes.
        volts = self.entity("volts")
        if volts and volts.unit == "V" and (volts.number or 0) > self._volts:
            self._volts = 1.02 * (volts.number or 0)
        if self._volts < 20:
            raise Unusable(f"{self.recipe.entities['volts']} gives no battery voltage in V")
        return self._volts / 1000

    def _known(self, role: str) -> Entity:
        """An unavailable entity still has its unit, its range and its options."""
        entity_id = self.recipe.entities[role]
        return self._client.entities.get(entity_id) or self._client.available(entity_id)


@lru_cache(256)
def _plain(option: str) -> str:
    return "".join(filter(str.isalnum, option)).casefold()


def recognise(known: Collection[str]) -> dict[str, dict[str, str]]:
    """For each make whose entities are there, the `inverter.entities` that it needs."""
    found = {}
    for name in SHIPPED:
        recipe, entities = read_recipe(name), {}
        for role, default in recipe.entities.items():
            domain, ending = default.partition(".")[0] + ".", recipe.stem(role)
            alike = [it for it in known if it.startswith(domain) and it.endswith(ending)]
            if alike:
                entities[role] = default if default in alike else min(alike, key=len)
        if entities.keys() >= recipe.without_export().entities.keys():
            found[name] = {r: it for r, it in entities.items() if it != recipe.entities[r]}
    return found

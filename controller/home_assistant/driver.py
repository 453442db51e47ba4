"""Runs any recipe: takes the inverter over, keeps it at the decision, and gives it back."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Mapping
from typing import Any

from controller.errors import UserError
from controller.home_assistant.budget import Budget
from controller.home_assistant.client import Client, Refused, Unreachable
from controller.home_assistant.controls import Controls, Write
from controller.home_assistant.entities import Unusable
from controller.home_assistant.orders import Action, Order, Situation, Worth, band_kw, choose
from controller.home_assistant.watchdog import HEARTBEAT_S, Watchdog
from controller.home_assistant.writer import Writer
from controller.policy.decide import Decision
from controller.settings.site import Settings
from controller.site.faults import Problem
from controller.site.seam import IN_COMMAND, Port
from controller.timegrid import spoken

log = logging.getLogger(__name__)

_NOTE, _NOTE_VERSION = "inverter", 1
_LOOK_EVERY_S = 10.0
_STATUS_S = 0.01
"""The status, with the thresholds, comes just after the decision."""
_CALM_S = 25.0
"""After the automation has run. If Home Assistant is shutting down, it has gone by then."""
_FIRST_REST_S, _LONGEST_REST_S = 300.0, 3600.0
_STOP_S = 7.5


class Driver:
    def __init__(self, settings: Settings, client: Client, site: Port) -> None:
        self._client, self._site, self._clock = client, site, site.clock
        self._controls = controls = Controls(settings, client)
        self._recipe = recipe = controls.recipe
        self._actions = [it for it in Action if it is Action.FOLLOW or getattr(recipe, it)]
        self._writer = Writer(client, controls, site.clock, self._on_send)
        self._watchdog = Watchdog(client, controls) if settings.inverter.watchdog else None
        self._wake = asyncio.Event()
        self._decision: Decision | None = None
        self._worth: Worth | None = None
        self._order: Order | None = None
        self._chosen_for: Decision | None = None
        self._settled: Order | None = None
        self._exact_at = 0.0
        self._seen: dict[str, str] = {}
        self._examined: dict[str, str] | None = None
        """The owner's settings when the entities were last looked over, if none has changed."""
        self._unsound_since: float | None = -math.inf
        self._rests_until, self._rest_s = -math.inf, _FIRST_REST_S
        self._calm_at = self._installs_at = -math.inf
        self._is_guarded = self._watchdog is None
        self._is_armed = self._has_recalled = False
        self._leaves_modes = False
        """It is stepping aside, so it puts back only the limits."""
        self.is_ready = False
        self.carry_on(settings)

        note = site.kept(_NOTE)
        self._note: dict[str, Any] = note if isinstance(note, dict) else {}
        if self._note.get("version") != _NOTE_VERSION:
            self._note = {}
        self._budget = Budget(self._note.get("writes", []))
        self._aside: tuple[float, str] | None = self._note.get("aside")
        self._holds = False
        """The inverter may not be as a release leaves it."""

    @property
    def settings(self) -> Settings:
        return self._controls.settings

    def carry_on(self, settings: Settings) -> None:
        self._controls.carry_on(settings)
        self._examined = None
        self._battery, self._connection = settings.battery.build(), settings.grid.build()

    def command(self, decision: Decision) -> None:
        self._decision = decision
        self._wake.set()

    @property
    def band_kw(self) -> tuple[float, float] | None:
        return band_kw(self._order, self._battery) if self._order else None

    def show(self, status: Mapping[str, Any]) -> None:
        below, above = status["charge_below_per_mwh"], status["discharge_above_per_mwh"]
        surplus_kw = (status["solar_kw"] or 0) - (status["load_kw"] or 0)
        known = [price for price in (below, above) if price is not None and math.isfinite(price)]
        if known:  # while a price is awaited, the last interval's stand
            guards_energy = bool(status["override"] or self.settings.inputs.excluded_load.origin)
            has_demand = bool(status.get("demand"))
            self._worth = Worth(known[0], known[-1], surplus_kw, guards_energy, has_demand)

    async def run(self) -> None:
        await self._client.watch(self._recipe.entities.values(), self._on_change)
        if self._watchdog:
            await self._watchdog.watch(self._on_change)
        await self._recall()
        self._has_recalled = True
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._beat())
            while True:
                while await self._turn():
                    pass
                self._keep()
                await self._clock.wait(self._wake, _LOOK_EVERY_S)
                await self._clock.wait(asyncio.Event(), _STATUS_S)

    def _on_change(self, entity_id: str) -> None:
        self._examined = None
        self._wake.set()

    async def let_go(self) -> None:
        """At the end. What it cannot finish, the automation does."""
        self.is_ready = False
        if not self._has_recalled:  # it has touched nothing, and must not overwrite its note
            return
        with contextlib.suppress(TimeoutError, UserError):
            async with asyncio.timeout(_STOP_S):
                await self._client.ask("ping")  # after a freeze, the states are old until then
                while self._holds and self._notice():
                    if not await self._release(is_last_chance=True):
                        await asyncio.sleep(0.05)
        self._keep(exactly=True)
        if not self._holds:
            return
        way = "the automation in Home Assistant is to" if self._watchdog else "nothing else will"
        log.warning("has not handed the battery back in full: %s", way)
        if self._watchdog and not self._leaves_modes:
            with contextlib.suppress(TimeoutError, UserError):
                async with asyncio.timeout(0.5):  # it runs on without us
                    await self._watchdog.run_now()

    async def _recall(self) -> None:
        """What an earlier run left. Its limits must not be taken for the owner's."""
        controls, note, watchdog = self._controls, self._note, self._watchdog
        is_known = note.get("entities") == self._recipe.entities
        self._holds = self._is_armed = watchdog.is_armed if watchdog else note.get("holds", False)
        if is_known:
            controls.own = dict(note["own"])
            hidden = set(filter(controls.is_hidden, note["displaced"]))
            controls.displaced = {*controls.own, *note["displaced"]} if self._holds else hidden
        elif watchdog and watchdog.is_armed:  # only its automation knows how to undo that
            await watchdog.run_now()

    async def _turn(self) -> bool:
        """Whether it has written, and so has more to do at once."""
        may_write = self._notice()
        is_sound = await self._is_sound()
        is_free = may_write and not self._aside and self._clock.steady() >= self._rests_until
        is_ready = is_sound and is_free and self._is_guarded
        if is_ready != self.is_ready:
            self.is_ready, self._decision = is_ready, None
            self._site.refresh()
        if not may_write:
            return False
        if not (decision := self._in_force()):
            self._order = None
            return self._holds and await self._release()
        try:
            return await self._follow(decision)
        except Unreachable:
            raise
        except UserError as error:
            self._rest(f"{error}. It hands back, and tries again in {self._rest_s / 60:g} minutes")
            return True

    def _in_force(self) -> Decision | None:
        it = self._decision
        is_valid = it and it.reason in IN_COMMAND and it.at <= self._clock.now() < it.valid_until
        return it if is_valid and self.is_ready else None

    async def _is_sound(self) -> bool:
        """An integration may miss a poll or two, and a number comes some time after its mode."""
        controls, now = self._controls, self._clock.steady()
        if self._examined == controls.own and self._unsound_since is None and self._is_guarded:
            return True
        self._examined = dict(controls.own)
        await controls.find_devices()
        if faults := controls.faults():
            if any(it not in self._client.entities for it in self._recipe.entities.values()):
                await self._client.every_id()
            self._unsound_since = now if self._unsound_since is None else self._unsound_since
            if now - self._unsound_since < 2 * self._recipe.answers_within_s:
                return True
            faults = controls.faults()
        else:
            self._unsound_since = None
            await self._guard()
        self._site.faults.report(Problem.INVERTER, "; ".join(faults[:3]) or None, "entities")
        self._site.faults.report(Problem.INVERTER, next(controls.doubts(), None), "limits")
        return not faults

    async def _guard(self) -> None:
        """Keeps the automation in step with the owner's limits, before any is displaced."""
        if not self._watchdog or self._watchdog.is_running:
            return
        if self._clock.steady() < self._installs_at and not self._watchdog.is_installed:
            return
        try:
            await self._watchdog.install()
            self._is_guarded, text = True, None
        except Unreachable:
            raise
        except UserError as error:
            self._is_guarded, self._installs_at = False, self._clock.steady() + 60
            text = f"{error}. Nothing is traded without it, unless inverter.watchdog = false"
        self._site.faults.report(Problem.WATCHDOG, text, "automation")

    def _notice(self) -> bool:
        """Takes in what others have done. False while the automation has the inverter."""
        watchdog, now = self._watchdog, self._clock.steady()
        if watchdog and (watchdog.has_run or watchdog.is_running):
            watchdog.has_run, self._calm_at, self._order = False, now + _CALM_S, None
            self._writer.forget()
        is_calm = now >= self._calm_at
        said = "the automation in Home Assistant is handing the battery back"
        self._site.faults.report(Problem.WATCHDOG, None if is_calm else said, "ran")
        if watchdog and watchdog.is_armed != self._is_armed:
            self._is_armed = watchdog.is_armed
            if self._is_armed:
                self._holds, self._aside = True, None
            elif not is_calm:
                self._holds = False
            elif watchdog.is_disarmed:
                self._step_aside(f"{watchdog.helper} was set to the inverter")
        if not is_calm:
            return False
        for role, is_deliberate in self._writer.undone().items():
            if (
                role in self._recipe.modes
                and is_deliberate
                and (entity := self._controls.entity(role))
            ):
                self._step_aside(f"{entity.id} was changed to {entity.state[:60]!r} by another")
                self._leaves_modes = True
                self._writer.leave_be()
            elif role in self._recipe.modes and not self._aside:
                self._holds = True
        self._learn_own()
        self._count_down()
        return True

    def _learn_own(self) -> None:
        controls = self._controls
        for role in self._recipe.restored:
            if not (entity := controls.entity(role)):
                continue
            is_news = self._seen.get(role, entity.state) != entity.state
            self._seen[role] = entity.state
            if is_news and self._writer.is_foreign(role, entity):
                controls.adopt(role, entity.state)
            elif self._writer.is_settling(role):
                continue
            elif controls.is_as_owned(role):
                controls.displaced.discard(role)
            elif role not in controls.displaced and self._writer.has_slipped_back(role):
                controls.displaced.add(role)
                self._holds = True
            elif role not in controls.displaced:
                controls.adopt(role, entity.state)

    def _step_aside(self, cause: str) -> None:
        self._aside = self._clock.now() + 60 * self.settings.inverter.step_aside_minutes, cause

    def _count_down(self) -> None:
        now, text = self._clock.now(), None
        if self._aside and now >= self._aside[0]:
            self._aside = None
        if self._aside:
            until, cause = self._aside
            if until > now + 60 * self.settings.inverter.step_aside_minutes + 1:
                self._step_aside(cause)  # the clock was set back
            end = spoken(until, self.settings.clock)
            text = f"{cause}, so the controller steps aside until {end}"
            if self._watchdog:
                text += f"; to end that, set {self._watchdog.helper} to controller"
        else:
            self._leaves_modes = False
        self._site.faults.report(Problem.STEPPED_ASIDE, text, "aside")

    async def _follow(self, decision: Decision) -> bool:
        if not self._order or decision is not self._chosen_for:
            self._order, self._chosen_for = self._choose(decision), decision
        order, controls = self._order, self._controls
        write = self._writer.next_due(writes := controls.for_order(order))
        if self._watchdog and not self._is_armed:
            await self._arm(True)
            return True
        self._holds = True
        if not write:
            if order != self._settled and all(map(self._writer.is_done, writes)):
                self._settled, self._exact_at = order, self._clock.steady()
                if order.action is not Action.FOLLOW:
                    self._site.faults.report(Problem.INVERTER, None, "writes")
            return False
        if write.role in self._recipe.restored and write.role not in controls.own:
            return False  # it has only just appeared, and the next turn notes the owner's setting
        if self._unsound_since is not None:  # the automation may not have that setting yet
            await self._guard()
        if self._is_guarded:
            await self._writer.send(write)
        return True

    def _choose(self, decision: Decision) -> Order:
        site = Situation(decision, self._battery, self._connection, self._worth)
        budget, spent = self._recipe.writes_per_day, self._budget.spent(self._clock.now())
        inexact_s = self._clock.steady() - self._exact_at if self._order else 0
        choice = choose(
            site, self._actions, self._order, self._writes_for, spent, budget, inexact_s
        )
        if choice.is_exact or not self._order:
            self._exact_at = self._clock.steady()
        text = (
            f"the recipe's {budget} writes a day are spent, or it has no way to do what is "
            "decided, so the inverter self-consumes"
        )
        self._site.faults.report(Problem.WRITES, text if choice.is_forced_on_it else None, "budget")
        return choice.order

    def _writes_for(self, order: Order) -> float:
        try:
            writes = self._controls.for_order(order)
        except Unusable:
            return math.inf
        return sum(self._budget.cost(it) for it in writes if not self._writer.is_done(it))

    async def _release(self, is_last_chance: bool = False) -> bool:
        controls, self._order, self._settled = self._controls, None, None
        writes = controls.for_release(controls.displaced)
        if self._leaves_modes:  # a forced power is now the owner's to set
            writes = [it for it in writes if it.restores and it.role not in self._recipe.powers]
        step = self._writer.next_to_release(writes, is_last_chance)
        if isinstance(step, Write):
            await self._writer.send(step)
            return True
        is_waiting, failures = step
        text = f"cannot hand the battery back: {'; '.join(failures)}" if failures else None
        self._site.faults.report(Problem.INVERTER, text, "release")
        if not (failures or is_waiting):
            self._holds = False
            with contextlib.suppress(Refused, Unusable):
                await self._arm(False)
        return False

    async def _arm(self, is_armed: bool) -> None:
        if self._watchdog and self._watchdog.is_armed != is_armed:
            await self._watchdog.set_armed(is_armed)
        self._is_armed = is_armed and self._watchdog is not None

    async def _beat(self) -> None:
        """Only while the control loop's decisions keep coming."""
        while self._watchdog:
            await self._clock.wait(asyncio.Event(), HEARTBEAT_S)
            if self._in_force() and self._is_armed and self._watchdog.is_armed:
                with contextlib.suppress(Refused):
                    await self._watchdog.beat()

    def _rest(self, cause: str) -> None:
        now = self._clock.steady()
        if now > self._rests_until + _LONGEST_REST_S:
            self._rest_s = _FIRST_REST_S
        self._rests_until, self._rest_s = now + self._rest_s, min(2 * self._rest_s, _LONGEST_REST_S)
        self._site.faults.report(Problem.INVERTER, cause, "writes")

    def _on_send(self, write: Write) -> None:
        self._budget.pay(write, self._clock.now())
        if not write.undoes:
            self._displace(write.role)
        self._keep()

    def _displace(self, role: str) -> None:
        if role in self._recipe.restored or any(
            it.role == role for it in self._recipe.export_calls
        ):
            self._controls.displaced.add(role)

    def _keep(self, exactly: bool = False) -> None:
        """The count of writes alone is stored only now and then."""
        controls, writes = self._controls, self._budget.to_keep()
        note = {
            "version": _NOTE_VERSION,
            "entities": self._recipe.entities,
            "own": dict(controls.own),
            "displaced": sorted(controls.displaced),
            "holds": self._holds,
            "aside": self._aside and list(self._aside),
            "writes": self._note.get("writes", []),
        }
        unkept = sum(count for _, count in writes) - sum(n for _, n in self._note.get("writes", []))
        if note != self._note or abs(unkept) > (0 if exactly else self._recipe.writes_per_day / 20):
            self._note = note | {"writes": writes}
            self._site.keep(_NOTE, self._note)

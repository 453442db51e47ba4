"""All that the page can ask for, once it has been let in."""

import asyncio
import zoneinfo
from collections.abc import Callable
from datetime import date
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, validate_call

from controller.daemon.reporting.status import status
from controller.errors import UserError
from controller.policy.override import Override
from controller.settings.recipe import SHIPPED, read_recipe
from controller.setup.broker_survey import BrokerSurvey
from controller.setup.draft import Draft
from controller.setup.home_assistant_survey import HomeAssistantSurvey
from controller.setup.savings import Savings
from controller.setup.steward import Steward
from controller.setup.survey import Survey
from controller.setup.tariff_day import REGIONS, day_of_prices, with_retailers_rates
from controller.site.facts import LONGEST_OVERRIDE_S, LONGEST_RESERVE_S

Hours = Annotated[float, Field(gt=0, le=LONGEST_OVERRIDE_S / 3600)]
ReserveHours = Annotated[float, Field(gt=0, le=LONGEST_RESERVE_S / 3600)]
Answer = dict[str, Any] | None

_checked = validate_call(config=ConfigDict(allow_inf_nan=False, hide_input_in_errors=True))
_NEEDED_TO_LOOK = ("home_assistant", "mqtt", "inputs", "grid", "battery")


class Actions:
    """Each public coroutine is a route, and its arguments are the request's JSON."""

    def __init__(self, draft: Draft, steward: Steward, savings: Savings) -> None:
        self._draft, self._steward, self._savings = draft, steward, savings
        self._survey: Survey | None = None

    def close(self) -> None:
        self._savings.close()
        if self._survey:
            self._survey.close()

    def shown(self) -> dict[str, Any]:
        """It goes with every answer."""
        steward = self._steward
        try:
            draft = self._draft.shown()
        except UserError as error:
            draft = {"unreadable": str(error)}
        site = steward.daemon and status(steward.daemon.view())
        wanted = ("explanation", "override", "problems", "soc_percent")
        return draft | {
            "mode": steward.mode,
            "trouble": steward.error,
            "site": site and {key: site[key] for key in wanted},
            "test": steward.test and steward.test.shown(),
            "has_passed": steward.has_passed,
        }

    @_checked
    async def state(self) -> Answer:
        return None

    @_checked
    async def choices(self) -> Answer:
        return await asyncio.to_thread(_choices)

    @_checked
    async def change(
        self,
        changes: dict[str, Any],
        answers: dict[str, Any],
        secrets: dict[Literal["token", "password"], str],
    ) -> Answer:
        self._draft.enter(changes, answers, secrets)
        return None

    @_checked
    async def discard(self) -> Answer:
        self._draft.clear()
        return None

    @_checked
    async def look(self, at: Literal["home_assistant", "mqtt"]) -> Answer:
        try:
            settings = self._draft.settings(_NEEDED_TO_LOOK)
        except UserError:  # a battery that is half typed must not hide the readings
            settings = self._draft.settings(_NEEDED_TO_LOOK[:-1])
        kind, survey = BrokerSurvey if at == "mqtt" else HomeAssistantSurvey, self._survey
        is_same = isinstance(survey, kind) and getattr(survey.settings, at) == getattr(settings, at)
        if not (survey and is_same) or survey.is_over:
            if survey:
                survey.close()
            survey = self._survey = kind(settings)
        return await survey.look(settings)

    @_checked
    async def prices(self, day: date) -> Answer:
        return day_of_prices(await with_retailers_rates(self._draft.settings()), day)

    @_checked
    async def savings(self, begin: bool = False, remove_files: bool = False) -> Answer:
        settings = self._draft.settings()
        if remove_files:
            self._savings.remove_files()
        if begin:
            self._savings.begin(settings)
        return self._savings.shown(settings)

    @_checked
    async def save(self) -> Answer:
        saved = self._draft.changes
        is_demoted = await self._steward.save(saved)
        if self._draft.changes == saved:  # or else another tab has gone on typing
            self._draft.clear()
        return {"is_demoted": is_demoted}

    @_checked
    async def reload(self) -> Answer:
        self._steward.refuse_during_test()
        await self._steward.reload()
        return None

    @_checked
    async def test(self, begin: bool) -> Answer:
        if begin:
            self._steward.begin_test()
        elif self._steward.test:
            self._steward.test.stop()
        return None

    @_checked
    async def mode(self, to: Literal["shadow", "live"]) -> Answer:
        await (self._steward.go_live() if to == "live" else self._steward.go_shadow())
        return None

    @_checked
    async def pause(self, how: Literal["follow", "hold"], hours: Hours) -> Answer:
        return self._override(
            lambda now: Override(0.0 if how == "hold" else None, now + 3600 * hours)
        )

    @_checked
    async def reserve(
        self,
        soc_percent: Annotated[float, Field(gt=0, le=100)],
        by_hours: ReserveHours,
        hours: ReserveHours,
    ) -> Answer:
        if by_hours > hours:
            raise UserError("the reserve would end before it is due")
        return self._override(
            lambda now: Override(None, now + 3600 * hours, soc_percent, now + 3600 * by_hours)
        )

    @_checked
    async def resume(self) -> Answer:
        return self._override(lambda now: Override(0.0, 0.0))

    def _override(self, from_now: Callable[[float], Override]) -> Answer:
        if not (daemon := self._steward.daemon) or self._steward.mode == "testing":
            raise UserError("the site is not trading just now")
        daemon.site.intake.hear([from_now(daemon.view().now)])
        return None


@cache
def _choices() -> dict[str, Any]:
    return {
        "regions": REGIONS,
        "zones": sorted(it for it in zoneinfo.available_timezones() if "/" in it),
        "makes": {name: read_recipe(name).name for name in SHIPPED},
    }

"""`tariff.json` in the state directory: the rates that were worked out from a retailer's prices.

Every command reads it with the settings. A side that the owner has typed takes its place.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.errors import UserError
from controller.settings.site import Settings
from controller.settings.tariff import RateSettings, TariffSettings
from controller.whole_files import replacing

_VERSION = 1
_SIDES = {"import": "imports", "export": "exports"}


class LearnedRate(RateSettings):
    def doubts(self) -> list[str]:
        return []


def open_sides(settings: Settings) -> dict[str, RateSettings | None]:
    """Those that the owner has not typed, each with what has been learned for it."""
    tariff = settings.tariff
    rates = {
        side: getattr(tariff, key) if key in tariff.model_fields_set else None
        for side, key in _SIDES.items()
    }
    return {side: it for side, it in rates.items() if it is None or isinstance(it, LearnedRate)}


def with_rates(settings: Settings, rates: Mapping[str, Any]) -> TariffSettings:
    try:
        changes = {
            _SIDES[side]: LearnedRate.model_validate(rates[side])
            for side in open_sides(settings)
            if side in rates
        }
    except ValidationError as error:
        raise UserError(error.errors()[0]["msg"]) from None
    return settings.tariff.model_copy(update=changes)


def store(settings: Settings, rates: Mapping[str, Any]) -> None:
    """Raises `OSError`."""
    body = {
        "version": _VERSION,
        "entity": settings.priced_by,
        "rates": {**_stored(settings), **rates},
    }
    with replacing(_path(settings)) as file:
        file.write(json.dumps(body, indent=1).encode())


def with_learned(settings: Settings) -> Settings:
    """A file that is damaged, or is of another sensor, is passed over and worked out again."""
    if not (rates := _stored(settings)):
        return settings
    try:
        return settings.model_copy(update={"tariff": with_rates(settings, rates)})
    except UserError:
        return settings


def _stored(settings: Settings) -> dict[str, Any]:
    try:
        body = json.loads(_path(settings).read_text()) if settings.priced_by else {}
        is_current = (body["version"], body["entity"]) == (_VERSION, settings.priced_by)
        return dict(body["rates"]) if is_current else {}
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return {}


def _path(settings: Settings) -> Path:
    return settings.site.state_dir / "tariff.json"

"""Options that several commands take, and the forms that their values may have."""

import re
from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import UserError

Site = Annotated[Path, typer.Option("-c", "--config", metavar="SITE", help="The settings file.")]
OptionalSite = Annotated[
    Path | None,
    typer.Option("-c", "--config", metavar="SITE", help="The settings; without, the base battery."),
]
ModelName = Annotated[
    str | None,
    typer.Option("--model", metavar="NAME", help="learned, trend, DB-Dep and so on; see the docs."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def parse_day(option: str, text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        day = date.min
    if not 1971 <= day.year <= 2200:
        raise UserError(f"{option} {text!r} is not a date such as 2024-07-01")
    return day


def parse_moment(option: str, text: str, zone: tzinfo) -> float:
    """A date or a time, in the site's zone unless it has an offset. A bare time is today's."""
    now = datetime.now(zone)
    if text == "now":
        return now.timestamp()
    try:
        stamp = datetime.fromisoformat(f"{now:%F}T{text}" if re.match(r"\d\d:", text) else text)
        return stamp.replace(tzinfo=stamp.tzinfo or zone).timestamp()
    except (ValueError, OverflowError):
        raise UserError(f"{option} {text!r} is not a time such as 2024-07-01T17:05") from None


def parse_seconds(option: str, text: str) -> float:
    part = r"(\d+(?:\.\d+)?)\s*([smhd])\s*"
    if not re.fullmatch(f"(?:{part})+", text.lower()):
        raise UserError(f"{option} {text!r} is not a duration such as 90s, 10m or 1h30m")
    return sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(part, text.lower()))

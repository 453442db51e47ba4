"""Offsets from UTC for many moments at once, and the zone that a file points to."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from controller.files.cells.rows import Whole
from controller.files.cells.times import DAY_S, HOUR_S, OFFSETS_H

# Where several fit, the first wins: markets with five-minute prices come early.
_WELL_KNOWN = (
    *("UTC", "America/New_York", "America/Chicago", "America/Los_Angeles", "America/Denver"),
    *("America/Phoenix", "America/Halifax", "America/Regina", "America/Panama"),
    *("America/Anchorage", "Pacific/Honolulu", "America/Sao_Paulo", "America/Santiago"),
    *("Australia/Brisbane", "Australia/Sydney", "Australia/Adelaide", "Australia/Perth"),
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "Europe/Istanbul"),
    *("Pacific/Auckland", "Asia/Tokyo", "Asia/Kolkata"),
)
# These are written for local time, summer and all. EST and the like may or may not be.
_NAMED = {  # of several in one name, as in GMT/BST, the first here counts
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Berlin"),
    **dict.fromkeys(("ept", "edt"), "America/New_York"),
    **dict.fromkeys(("cpt", "cdt"), "America/Chicago"),
    **dict.fromkeys(("ppt", "pdt"), "America/Los_Angeles"),
    **{"eet": "Europe/Helsinki", "wet": "Europe/Lisbon", "bst": "Europe/London"},
    **dict.fromkeys(("utc", "gmt", "zulu"), "UTC"),
}
_STANDARD = ("est", "cst", "mst", "pst", "awst", "acst", "aest", "nzst")
_PLACE = re.compile(r"(Africa|America|Asia|Australia|Europe|Pacific)/\w+")
_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001 (a wall time, which has no zone)


def offsets_at(moments: Whole, zone: tzinfo) -> Whole:
    return _by_day(moments, lambda moment: datetime.fromtimestamp(moment, zone).utcoffset())


def offsets_on_the_wall(wall_s: Whole, zone: tzinfo, fold: int) -> Whole:
    """Around a clock change, fold 0 gives the offset before it and fold 1 the offset after."""
    return _by_day(wall_s, lambda s: zone.utcoffset((_EPOCH + timedelta(0, s)).replace(fold=fold)))


def zone_that_fits(moments: Whole, offsets_s: Whole) -> ZoneInfo | None:
    zones = map(ZoneInfo, _WELL_KNOWN)
    likely = (zone for zone in zones if offsets_at(moments[:1], zone) == offsets_s[0])
    return next((zone for zone in likely if (offsets_at(moments, zone) == offsets_s).all()), None)


def zone_in_title(title: str) -> tuple[tzinfo | None, bool]:
    """The zone that a column's name gives, as in `GMTIntervalEnd`, and whether that is certain."""
    if match := re.search(r"(?i)(?:utc|gmt) ?([-−+])(\d\d?)(?::?(\d\d)|(\.5))?", title):
        hours = int(match[2]) + int(match[3] or 0) / 60 + float(match[4] or 0)
        offset_s = round(hours * HOUR_S) * (1 if match[1] == "+" else -1)
        return (timezone(timedelta(0, offset_s)) if abs(offset_s) < DAY_S else None), True
    if (match := _PLACE.search(title)) and match[0] in available_timezones():
        return ZoneInfo(match[0]), True
    spaced = re.sub(r"(?i)^(?=utc|gmt)(...)|(utc|gmt)$", r" \1\2 ", title.replace("(Z)", " UTC"))
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", spaced)]
    if name := next((name for word, name in _NAMED.items() if word in words), None):
        return ZoneInfo(name), True
    fixed = (timezone(timedelta(hours=OFFSETS_H[word])) for word in words if word in _STANDARD)
    return next(fixed, None), False


def _by_day(seconds: Whole, offset: Callable[[int], timedelta | None]) -> Whole:
    """Asks twice for each day, and for each moment only on a day when the clocks change."""

    def ask(some: Whole) -> Whole:
        return np.array([(offset(s) or timedelta()).total_seconds() for s in some.tolist()], int)

    days, which = np.unique(seconds // DAY_S, return_inverse=True)
    morning, night = ask(days * DAY_S), ask(days * DAY_S + DAY_S - 1)
    offsets, changing = morning[which], (morning != night)[which]
    offsets[changing] = ask(seconds[changing])
    return offsets

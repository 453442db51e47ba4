"""What a channel's numbers are: their unit, sign and clock, and if power, energy or a total."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import quoted
from controller.files.cells.times import DAY_S, HOUR_S
from controller.files.listing import Listing, Market, Measure
from controller.files.meters.channels import unit_in
from controller.files.meters.checks import without_outliers
from controller.files.options import MeterUnit, ReadOptions
from controller.files.time_zones import offsets_on_the_wall
from controller.history import Prices

_IN_KILO = {"W": 0.001, "kW": 1, "MW": 1000}
_ONE_WAY = 8  # rises for each fall
_ONE_WAY_IN_A_DAY = 3  # and where every fall is a fresh start, as at midnight
_HOME_KW = 5  # the battery, where none is given
_MOST_BATTERIES = 10  # a site's mean power, as a multiple of its battery's
_TOTAL = re.compile(r"energy|today|daily|lifetime|yield", re.IGNORECASE)
_ADVICE = "--meter-unit W, kW or MW for mean power, or Wh, kWh or MWh for energy"


def check_meter_label(label: str, title: str, place: str, options: ReadOptions) -> None:
    if not options.meter_unit and len({unit_in(label), unit_in(title)} - {None}) > 1:
        raise UserError(f"{place}: {quoted(title)} is in {quoted(label)}; use {_ADVICE}")


def in_kilo(listing: Listing, role: str, usual: MeterUnit | None, may_guess: bool) -> Listing:
    """As kW or kWh, and positive. `usual` is the unit of the file's format."""
    origin, asked = listing.rows.origin, listing.options.meter_unit
    title, column = origin.titles[role], _column(listing, role)
    if not len(known := _in_time_order(listing)):
        listing.warnings.append(f"{column} has no values")
        return listing
    stated = unit_in(origin.units.get(role) or "") or unit_in(title)
    unit = (stated or asked or usual) if usual else (asked or stated)
    if not unit and may_guess:
        unit = _likely_unit(listing, title, known)
        listing.warnings.append(f"{column} is taken to be in {unit}; --meter-unit says otherwise")
    if not unit:
        raise UserError(f"{column} does not say its unit; use {_ADVICE}")
    factor, ordinary = _IN_KILO[unit.removesuffix("h")], without_outliers(known)
    if ordinary.clip(0).sum() < -0.05 * ordinary.sum():
        listing.warnings.append(
            f"{column} is negative, so its sign is taken to be reversed, and is turned round; "
            "load and solar both count as positive"
        )
        factor = -factor
    elif listing.market is Market.SOLAR and -ordinary.clip(None, 0).sum() > 0.05 * ordinary.sum():
        listing.warnings.append(f"{column} has both signs; where it is negative it counts as 0")
    values = (listing.prices * factor).round(9) + 0.0
    measure = Measure.ENERGY if unit.endswith("h") else Measure.POWER
    return replace(listing, prices=values, measure=measure)


def with_totals(table: Sequence[tuple[str, Listing]]) -> list[Listing]:
    """Finds one table's running totals. Beside one that climbs, another may stand still."""
    in_order = [_in_time_order(listing) for _, listing in table]
    climbing = [_climbs(each, known) for (_, each), known in zip(table, in_order, strict=True)]
    listings = []
    for (role, listing), known, climbs in zip(table, in_order, climbing, strict=True):
        column, is_energy = _column(listing, role), listing.measure is Measure.ENERGY
        stands_still = any(climbing) and (np.diff(known) >= 0).all()
        if is_energy and (climbs or stands_still or listing.is_of_changes):
            if listing.times.length_s is not None or "period" in listing.rows.cells:
                raise UserError(f"{column} is a running total, so it needs times, not periods")
            listing = replace(listing, measure=Measure.TOTAL)
            listing.warnings.append(f"{column} is read as a running total")
        elif climbs:
            listing.warnings.append(
                f"{column} keeps rising, like a running total, but is read as mean power"
            )
        elif not listing.options.meter_unit and (
            unit := unit_in(listing.rows.origin.titles[role])
        ) not in (None, MeterUnit.KW):
            each = " for each row's period" if is_energy else ""
            listing.warnings.append(f"{column} is read as {unit}{each}, and converted to kW")
        listings.append(listing)
    return listings


def on_the_meters_clock(listings: list[Listing]) -> list[Listing]:
    """Many meters keep standard time all year. It shows as energy in the hour that is skipped."""
    if not isinstance(zone := listings[0].zone, ZoneInfo):
        return listings
    changed = []
    for listing in listings:
        before, after = (offsets_on_the_wall(listing.times.wall_s, zone, fold) for fold in (0, 1))
        if (used := (before < after) & (listing.prices > 0)).any():
            remark = f"has energy in the hour that the clocks skip in {zone}"
            listing.warnings.append(listing.about(used, f"{remark}, so it is all standard time"))
            standard = timezone(timedelta(seconds=int(before[used][0])))
            return [replace(each, zone=standard) for each in listings]
        changed.append(listing.only(before >= after))
    return changed


def _column(listing: Listing, role: str) -> str:
    return f"{listing.rows.origin.name}: {quoted(listing.rows.origin.titles[role])}"


def _in_time_order(listing: Listing) -> Prices:
    moments = listing.times.wall_s - np.nan_to_num(listing.times.offset_s)
    values = listing.prices[np.argsort(moments, kind="stable")]
    return values[~np.isnan(values)]


def _climbs(listing: Listing, values: Prices) -> bool:
    before, after = values[:-1], values[1:]
    rises, falls = np.count_nonzero(after > before), after < before
    if np.ptp(listing.times.wall_s) < DAY_S / 2:  # the sun too rises for hours, but from nothing
        return bool(rises > 1 and not falls.any() and values[-1] < 1.1 * values[0])
    start_afresh = (after[falls] < 0.2 * before[falls]).all()
    return bool(rises > (_ONE_WAY_IN_A_DAY if start_afresh else _ONE_WAY) * max(falls.sum(), 1))


def _likely_unit(listing: Listing, title: str, values: Prices) -> MeterUnit:
    """Watts and kilowatts are so far apart that only one suits a site with such a battery."""
    is_named = "power" not in title.lower() and _TOTAL.search(title) is not None
    if is_total := is_named or _climbs(listing, values):
        rises = np.diff(values)[np.diff(values) > 0]
        hours = np.ptp(listing.times.wall_s) / HOUR_S
        mean = np.median(rises) * len(rises) / hours if len(rises) and hours else 0
    else:
        mean = np.abs(without_outliers(values)).mean()
    is_kilo = mean <= _MOST_BATTERIES * (listing.options.battery_kw or _HOME_KW)
    return MeterUnit("k" * int(is_kilo) + "W" + "h" * is_total)

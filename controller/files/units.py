"""Brings prices to per MWh, and load and solar to kW with the usual sign."""

import re
from dataclasses import replace

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import quoted
from controller.files.cells.times import DAY_S
from controller.files.listing import Listing, Market
from controller.files.meter_checks import without_outliers
from controller.files.options import MeterUnit, PriceUnit, ReadOptions

_PER_MWH = {PriceUnit.MWH: 1, PriceUnit.KWH: 1000, PriceUnit.CENTS: 10}
_IN_KILO = {"W": 0.001, "kW": 1, "MW": 1000}
_METER_UNIT = re.compile(r"(?<![a-z])[km]?wh?(?![a-z])|kwh?$")
_SMALL_UNIT = re.compile(r"(?i)(/|per) ?kwh|(?<![a-z])(cents|pence|[öø]re)(?![a-z])")
_ONE_WAY = 8  # rises for each fall; a total that restarts each day falls once in a day
_TYPICAL_PER_KWH = 2
_METER_ADVICE = "--meter-unit W, kW or MW for mean power, or Wh, kWh or MWh for each row's energy"


def check_price_label(label: str, place: str, options: ReadOptions) -> None:
    """A label seldom makes it plain whether the money is whole or cents, so the user must."""
    if "kwh" in label.lower() and not options.price_unit:
        raise UserError(
            f"{place}: the prices are per kWh, by {quoted(label)}; convert them with "
            "--price-unit kWh, or --price-unit c/kWh if they are in cents"
        )


def check_meter_label(label: str, title: str, place: str, options: ReadOptions) -> None:
    if not options.meter_unit and _meter_unit(label) not in (None, _meter_unit(title)):
        raise UserError(f"{place}: {quoted(title)} is in {quoted(label)}; use {_METER_ADVICE}")


def per_mwh(listing: Listing, title: str, is_operators: bool) -> Listing:
    """An operator's prices are per MWh unless their title says otherwise."""
    name, unit = listing.rows.origin.name, listing.options.price_unit
    if "mwh" in title.lower() or (is_operators and "kwh" not in title.lower()):
        return listing
    check_price_label(title, name, listing.options)
    if unit:
        return replace(listing, prices=(listing.prices * _PER_MWH[unit]).round(8))
    sizes = np.abs(listing.prices[~np.isnan(listing.prices)])
    if not len(sizes):
        return listing
    if hint := next(filter(_SMALL_UNIT.search, [title, *listing.rows.asides()]), None):
        listing.warnings.append(
            f"{name}: {quoted(hint)} suggests prices per kWh, but they are read as per MWh; "
            "--price-unit kWh or c/kWh converts them"
        )
    elif np.count_nonzero(sizes) > len(sizes) / 2 and np.quantile(sizes, 0.9) < _TYPICAL_PER_KWH:
        listing.warnings.append(
            f"{name}: {quoted(title)} is typically {np.median(sizes):.3g}, like a price per kWh, "
            "but is read as per MWh; --price-unit kWh converts it"
        )
    return listing


def in_kilowatts(listing: Listing, title: str) -> Listing:
    """Energy stays in kWh until the length of its period is known."""
    column = f"{listing.rows.origin.name}: {quoted(title)}"
    unit = listing.options.meter_unit or _meter_unit(title)
    if not unit:
        raise UserError(f"{column} does not say its unit; use {_METER_ADVICE}")
    values, is_energy = listing.prices * _IN_KILO[unit.removesuffix("h")], unit.endswith("h")
    if unit != MeterUnit.KW and not listing.options.meter_unit:
        each = " for each row's period" if is_energy else ""
        listing.warnings.append(f"{column} is read as {unit}{each}, and converted to kW")
    if not len(known := values[~np.isnan(values)]):
        listing.warnings.append(f"{column} has no values")
        return listing
    usual = without_outliers(known)
    if usual.clip(0).sum() < -0.05 * usual.sum():
        listing.warnings.append(
            f"{column} is negative, so its sign is taken to be reversed, and is turned round; "
            "load and solar both count as positive"
        )
        values = -values
    elif listing.market is Market.SOLAR and -usual.clip(None, 0).sum() > 0.05 * usual.sum():
        listing.warnings.append(f"{column} has both signs; where it is negative it counts as 0")
    changes = np.diff(known)
    few, many = sorted([(changes < 0).sum(), (changes > 0).sum()])
    if many > _ONE_WAY * max(few, 1) and np.ptp(listing.times.wall_s) >= DAY_S / 2:
        remark = f"{column} keeps going one way, like a meter's running total"
        if is_energy:
            raise UserError(f"{remark}; give the energy of each period instead")
        listing.warnings.append(f"{remark}, but is read as mean power")
    return replace(listing, prices=values.round(9) + 0.0, is_energy=is_energy)


def _meter_unit(label: str) -> MeterUnit | None:
    found = _METER_UNIT.findall(label.lower().strip())
    return next((unit for unit in MeterUnit if found and unit.lower() == found[-1]), None)

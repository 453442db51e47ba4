"""Brings prices to per MWh."""

import re
from dataclasses import replace

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import quoted
from controller.files.listing import Listing
from controller.files.options import PriceUnit, ReadOptions

_PER_MWH = {PriceUnit.MWH: 1, PriceUnit.KWH: 1000, PriceUnit.CENTS: 10}
_SMALL_UNIT = re.compile(r"(?i)(/|per) ?kwh|(?<![a-z])(cents|pence|[öø]re)(?![a-z])")
_TYPICAL_PER_KWH = 2


def check_price_label(label: str, place: str, options: ReadOptions) -> None:
    """A label seldom makes it plain whether the money is whole or cents, so the user must."""
    if "kwh" in label.lower() and not options.price_unit:
        raise UserError(
            f"{place}: the prices are per kWh, by {quoted(label)}; convert them with "
            "--price-unit kWh, or --price-unit c/kWh if they are in cents"
        )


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

"""One market's prices as a file lists them, and the moments that their stamps stand for."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from enum import Enum, StrEnum, auto

import numpy as np

from controller.errors import UserError
from controller.files.cells.rows import Mask, Rows, Whole, flag
from controller.files.cells.times import DAY_S, Times
from controller.files.options import Duplicates, ReadOptions
from controller.files.time_zones import offsets_on_the_wall
from controller.history import Prices


class Market(StrEnum):
    REAL_TIME = "real-time"
    DAY_AHEAD = "day-ahead"
    LOAD = "load"
    SOLAR = "solar"

    @property
    def is_metered(self) -> bool:
        return self in (Market.LOAD, Market.SOLAR)


class Flow(StrEnum):
    LOAD = "load"
    SOLAR = "solar"
    IMPORT = "import"
    EXPORT = "export"
    CHARGE = "battery charging"
    DISCHARGE = "battery discharging"


@dataclass(frozen=True)
class Channel:
    """One thing that is metered. Those of one flow add up, and those of one name are the same."""

    flow: Flow
    name: str = ""
    site: str = ""

    @property
    def market(self) -> Market:
        return Market.SOLAR if self.flow in (Flow.SOLAR, Flow.EXPORT, Flow.CHARGE) else Market.LOAD


class Measure(Enum):
    POWER = auto()
    ENERGY = auto()
    """Each period's kWh."""
    TOTAL = auto()
    """A meter's running total of kWh."""


@dataclass(frozen=True)
class Listing:
    market: Market
    rows: Rows
    times: Times
    prices: Prices
    zone: tzinfo | None
    """That of the stamps with no offset."""
    options: ReadOptions
    warnings: list[str]
    channel: Channel | None = None
    measure: Measure = Measure.POWER

    @property
    def is_of_changes(self) -> bool:
        """By its title, a stamp says when a sensor's state changed."""
        return "changed" in self.rows.origin.titles["time"].lower()

    def only(self, mask: Mask) -> "Listing":
        rows, times = self.rows.only(mask), self.times.only(mask)
        return replace(self, rows=rows, times=times, prices=self.prices[mask])

    def about(self, mask: Mask, remark: str) -> str:
        """A message on the first of those rows."""
        return self.rows.about(mask.argmax(), "time", remark)


def both_moments(listing: Listing, ending: bool = False) -> tuple[Whole, Whole]:
    """Each stamp's earliest and latest meaning. They differ only in the hour that repeats."""
    wall_s, local = listing.times.wall_s, np.isnan(listing.times.offset_s)
    stated = np.where(local, 0, listing.times.offset_s).astype(np.int64)
    if not local.any():
        return wall_s - stated, wall_s - stated
    zone = listing.zone
    if zone is None:
        remark = "has no UTC offset; name its zone with --timezone, such as America/New_York"
        raise UserError(listing.about(local, remark))

    def moments(shown_s: Whole) -> list[Whole]:
        offsets = (offsets_on_the_wall(shown_s, zone, fold) for fold in (0, 1))
        return [wall_s - np.where(local, offset, stated) for offset in offsets]

    early, late = moments(wall_s)
    if ending and (early != late).any():
        # The interval that ends as the clocks change is stamped by either the old or the new one.
        old_early, old_late = moments(wall_s - 1)
        repeats, old_repeats = early < late, old_early < old_late
        by_old = early > late
        if (old_repeats & ~repeats).sum() > (repeats & ~old_repeats).sum():
            by_old |= repeats | old_repeats
        early, late = np.where(by_old, old_early, early), np.where(by_old, old_late, late)
    if (skipped := (early > late) & ~np.isnan(listing.prices)).any():
        remark = f"is in the hour that the clocks skip in {zone}; is --timezone another zone?"
        raise UserError(listing.about(skipped, remark))
    return early, late


def flagged(listing: Listing) -> Whole:
    """The moments, where a `repeated` column marks the second time round."""
    early, late = both_moments(listing)
    return np.where(listing.rows.convert("repeated", flag, bool), late, early)


def in_order(listing: Listing, ending: bool = False) -> tuple[Listing, Whole]:
    """The rows that can be placed, and their moments. Row order tells the repeated hours apart."""
    early, late = both_moments(listing, ending)
    repeats = np.flatnonzero(early < late)
    if not len(repeats):
        return listing, early
    moments, unplaced = early.copy(), np.zeros(len(early), bool)
    for run in np.split(repeats, np.flatnonzero(np.diff(repeats) > 1) + 1):
        if (second := _second_time_round(run, early, listing.prices)) is None:
            unplaced[run] = True
        else:
            moments[run] = np.where(second, late[run], early[run])
    if unplaced.any():
        remark = (
            "is in the hour that the clocks repeat, and the order of the rows does not say which"
        )
        _, counts = np.unique(early[repeats], return_counts=True)
        twice = unplaced & np.isin(early, np.unique(early[repeats])[counts > 1])
        if twice.any() and listing.options.duplicates is not Duplicates.NEITHER:
            advice = "; add UTC offsets, or leave that hour out with --duplicates neither"
            raise UserError(listing.about(twice, remark + advice))
        listing.warnings.append(listing.about(unplaced, f"{remark}; that hour is left out"))
    return listing.only(~unplaced), moments[~unplaced]


def _second_time_round(run: Whole, early: Whole, prices: Prices) -> Mask | None:
    """Which of these neighbouring rows come after the change, if their order shows it."""
    before = early[run[0] - 1] - early[run[0]] if run[0] > 0 else 0
    after = early[run[-1] + 1] - early[run[-1]] if run[-1] + 1 < len(early) else 0
    if before * after > 0 or np.ptp(early[run]) > DAY_S:
        return None
    direction = -1 if before > 0 or after < 0 else 1  # newest first, or oldest first
    steps = np.diff(early[run][::direction])
    if len(run) > 1 and not steps.any():  # hourly rows: one stamp, and perhaps two prices
        values = np.nan_to_num(prices[run][::direction], nan=np.inf)
        turns = np.flatnonzero(values[1:] != values[:-1]) if len(run) > 2 else np.array([0])
    else:
        turns = np.flatnonzero(steps < 0)
    if len(turns) == 1:
        return (np.arange(len(run)) > int(turns[0]))[::direction]
    if len(run) > 1 and not len(turns) and steps.all() and bool(before) != bool(after):
        return np.full(len(run), before + after > 0)  # the file begins or ends in that hour
    return None

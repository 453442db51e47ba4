"""The one way in for price files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from controller.history import History, Series
from controller.markets.options import ReadOptions
from controller.settings.site import find_zone
from controller.timegrid import INTERVAL_S


@dataclass(frozen=True)
class PriceTable:
    history: History
    zone: ZoneInfo | None
    location: str | None
    warnings: list[str]


def read_prices(paths: Sequence[Path], options: ReadOptions = ReadOptions()) -> PriceTable:
    rows = pd.concat([pd.read_csv(path) for path in paths])
    stamps = rows["interval_start"].to_numpy("S25")
    offsets, which = np.unique(np.strings.slice(stamps, 19, 25), return_inverse=True)
    offset_s = np.array([int(o[:3]) * 3600 for o in offsets])[which]
    moments = stamps.astype("S19").astype("M8[s]").astype(np.int64) - offset_s
    intervals = moments // INTERVAL_S

    def series(column: str) -> Series:
        values = np.full(intervals.max() - intervals.min() + 1, np.nan)
        values[intervals - intervals.min()] = rows[column]
        return Series(int(intervals.min()), values)

    known = {-5 * 3600: "America/New_York", -6 * 3600: "America/Chicago"}
    name = options.timezone or known.get(offset_s.min())
    history = History(series("rt_price"), series("da_price"))
    return PriceTable(history, find_zone(name) if name else None, None, [])

"""Writes a history in our own format."""

from datetime import tzinfo
from typing import IO

import numpy as np

from controller.files.time_zones import offsets_at
from controller.history import History, Prices, Series
from controller.timegrid import INTERVAL_S, iso

_ROWS_AT_ONCE = 50_000


def columns_of(history: History) -> dict[str, Series]:
    """Both markets, and load and solar where there are any."""
    meter = {"load_kw": history.load, "solar_kw": history.solar}
    metered = {name: series for name, series in meter.items() if len(series.values)}
    return {"rt_price": history.real_time, "da_price": history.day_ahead, **metered}


def write_prices(history: History, zone: tzinfo, out: IO[str]) -> None:
    """A row for every interval from the first to the last. A missing price is a blank cell."""
    named = columns_of(history)
    start, end = history.span()
    out.write(",".join(["interval_start", *named]) + "\n")
    for first in range(start, end, _ROWS_AT_ONCE):
        last = min(first + _ROWS_AT_ONCE, end)
        columns = [_cells(series.window(first, last)) for series in named.values()]
        rows = zip(_stamps(first, last, zone), *columns, strict=True)
        out.write("\n".join(map(",".join, rows)) + "\n")


def _stamps(start: int, end: int, zone: tzinfo) -> list[str]:
    moments = np.arange(start, end) * INTERVAL_S
    offsets = offsets_at(moments, zone)
    _, examples, which = np.unique(offsets, return_index=True, return_inverse=True)
    suffixes = np.array([iso(int(moment), zone)[19:] for moment in moments[examples]])
    walls = np.datetime_as_string((moments + offsets).astype("M8[s]"))
    stamps: list[str] = np.strings.add(walls, suffixes[which]).tolist()
    return stamps


def _cells(prices: Prices) -> list[str]:
    return ["" if text == "nan" else text for text in map(repr, (prices + 0.0).tolist())]

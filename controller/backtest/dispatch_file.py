"""Writes a dispatch as CSV."""

import math
from datetime import tzinfo
from typing import IO

from controller.backtest.simulation import Dispatch
from controller.timegrid import INTERVAL_S, iso


def write_dispatch(dispatch: Dispatch, zone: tzinfo, out: IO[str]) -> None:
    out.write("interval_start,price_per_mwh,power_kw,soc_percent,reason\n")
    columns = dispatch.prices.tolist(), dispatch.power_kw.tolist(), dispatch.soc_percent.tolist()
    rows = zip(*columns, dispatch.reasons, strict=True)
    for interval, (price, power_kw, soc, reason) in enumerate(rows, dispatch.start):
        start, shown = iso(interval * INTERVAL_S, zone), "" if math.isnan(price) else price
        out.write(f"{start},{shown},{round(power_kw, 6)},{round(soc, 8)},{reason}\n")

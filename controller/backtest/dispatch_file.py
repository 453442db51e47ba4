"""A dispatch as a table, and as CSV."""

from datetime import tzinfo
from typing import IO, Any

from controller.backtest.accounts import accounts_of
from controller.backtest.simulation import Dispatch
from controller.timegrid import INTERVAL_S, iso
from controller.valuation.plan import Terms


def dispatch_columns(dispatch: Dispatch, terms: Terms) -> dict[str, list[Any]]:
    """A row for each interval from `dispatch.start` on. What is missing is NaN."""
    columns: dict[str, list[Any]] = {
        "price_per_mwh": dispatch.prices.tolist(),
        "power_kw": [round(kw, 6) for kw in dispatch.power_kw.tolist()],
        "soc_percent": [round(soc, 8) for soc in dispatch.soc_percent.tolist()],
        "reason": [reason.value for reason in dispatch.reasons],
    }
    if terms.has_site:
        accounts = accounts_of(dispatch, terms)
        site = {
            "import_price_per_mwh": accounts.import_price,
            "export_price_per_mwh": accounts.export_price,
            "load_kw": dispatch.load_kw,
            "solar_kw": dispatch.solar_kw,
            "curtailed_kw": accounts.curtailed_kw,
            "grid_kw": accounts.grid_kw,
        }
        columns |= {name: (values.round(6) + 0.0).tolist() for name, values in site.items()}
    return columns


def write_dispatch(dispatch: Dispatch, terms: Terms, zone: tzinfo, out: IO[str]) -> None:
    columns = dispatch_columns(dispatch, terms)
    out.write(f"interval_start,{','.join(columns)}\n")
    for interval, row in enumerate(zip(*columns.values(), strict=True), dispatch.start):
        cells = ",".join(str(cell) if cell == cell else "" for cell in row)
        out.write(f"{iso(interval * INTERVAL_S, zone)},{cells}\n")

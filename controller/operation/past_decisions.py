"""Reads a site's record of decisions. It works with the daemon running or stopped."""

import csv
import time
from typing import IO

from controller.errors import UserError
from controller.explain import explain
from controller.settings.site import Settings
from controller.storage.database import Database
from controller.storage.directory import StateDirectory
from controller.storage.tables import DecisionRecord
from controller.timegrid import INTERVAL_S, interval_at, iso

COLUMNS = (
    "time,interval_start,power_kw,reason,limited_by,price_per_mwh,soc_percent,"
    "charge_below_per_mwh,discharge_above_per_mwh,shadow,import_price_per_mwh,"
    "export_price_per_mwh,min_power_kw,max_power_kw,correction_per_mwh"
)


def write_decisions(settings: Settings, start: float, end: float, out: IO[str]) -> None:
    writer, zone = csv.writer(out, lineterminator="\n"), settings.zone
    with _opened(settings) as database:
        writer.writerow(COLUMNS.split(","))
        for record in database.decisions(start, end):
            figures = record.price, record.soc_percent, record.charge_below, record.discharge_above
            further = (
                record.import_price,
                record.export_price,
                record.min_power_kw,
                record.max_power_kw,
                record.correction_per_mwh,
            )
            writer.writerow(
                [
                    iso(record.at, zone, "milliseconds"),
                    iso(interval_at(record.at) * INTERVAL_S, zone),
                    round(record.power_kw, 3),
                    record.reason,
                    record.limited_by,
                    *(figure and round(figure, 3) for figure in figures),
                    "true" if record.shadow else "false",
                    *(figure and round(figure, 3) for figure in further),
                ]
            )


def account_of(settings: Settings, moment: float) -> str:
    start, zone = interval_at(moment) * INTERVAL_S, settings.clock
    with _opened(settings) as database:
        records = list(database.decisions(start, start + INTERVAL_S))
    lines = [
        f"  {iso(record.at, zone)[11:19]}  {explain(record, settings)} "
        f"({_figures(record, settings)})" + (" [shadow]" if record.shadow else "")
        for record in records
    ]
    cause = "it is still to come" if start > time.time() else "the daemon was not running"
    nothing = [f"  Nothing is recorded: {cause}."]
    return "\n".join([f"The interval from {iso(start, zone)}", *(lines or nothing)])


def _figures(record: DecisionRecord, settings: Settings) -> str:
    price, parts = settings.money.price, [f"{record.power_kw:z,.1f} kW"]
    if record.soc_percent is not None:
        parts.append(f"SoC {record.soc_percent:.1f} %")
    if record.charge_below is not None and record.discharge_above is not None:
        parts.append(f"thresholds {price(record.charge_below)} and {price(record.discharge_above)}")
    if abs(moved := record.correction_per_mwh or 0) >= 0.5:
        way = "raised" if moved > 0 else "lowered"
        parts.append(f"learning {way} the thresholds by about {price(abs(moved))}")
    return ", ".join(parts)


def _opened(settings: Settings) -> Database:
    path = StateDirectory(settings.site.state_dir).database
    try:
        path.stat()
    except OSError as error:
        raise UserError(f"cannot read the record {path}: {error.strerror}") from None
    return Database(path, read_only=True)

"""A synthetic home's meter data, in the layouts of several exports."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np

NEM = timezone(timedelta(hours=10))
START = datetime(2024, 7, 12, tzinfo=NEM)
HOURS = np.arange(96) / 2
LOAD_KWH = np.random.default_rng(1).uniform(0.1, 0.8, 96).round(3)
SOLAR_KWH = (2 * np.sin((HOURS - 6) / 12 * np.pi)).clip(0).round(3)
IMPORT_KWH = (LOAD_KWH - SOLAR_KWH).clip(0).round(3)
EXPORT_KWH = (SOLAR_KWH - LOAD_KWH).clip(0).round(3)
METER = {"E1": IMPORT_KWH, "B1": EXPORT_KWH}


def table(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def at(half_hours, zone=NEM):
    return (START + timedelta(minutes=30 * half_hours)).astimezone(zone)


def nem12(channels=METER, minutes=30, start=START, nmi="4100000001"):
    rows = [[100, "NEM12", "202408010000", "MDP", "RETAIL"]]
    for suffix, kwh in channels.items():
        rows.append([200, nmi, "".join(channels), suffix, suffix, "N1", "M1", "kWh", minutes, ""])
        for day, readings in enumerate(np.reshape(kwh, (-1, 1440 // minutes)).tolist()):
            rows.append([300, f"{start + timedelta(day):%Y%m%d}", *readings, "A", "", "", "", ""])
    return table([*rows, [900]])


def row_a_day(channels=METER, start=START):
    titles = [f"{at(n):%H:%M} - {at(n + 1):%H:%M}" for n in range(48)]
    rows = [["NMI", "METER SERIAL NUMBER", "CON/GEN", "DATE", "ESTIMATED?", *titles]]
    for name, kwh in zip(("Consumption", "Generation"), channels.values(), strict=False):
        for day, readings in enumerate(kwh.reshape(-1, 48)):
            rows.append(
                [6100000001, 7, name, f"{start + timedelta(day):%d/%m/%Y}", "No", *readings]
            )
    return table(rows)


def agl():
    header = (
        "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,"
        "EndDate,ProfileReadValue,RegisterReadValue,QualityFlag\n"
    )
    spelling, second = "%d/%m/%Y %I:%M:%S %p", timedelta(seconds=1)
    return header + table(
        [
            *(1, 4100000001, 77, "COMMS4D", f"77#{suffix}", "Usage", at(n).strftime(spelling)),
            *((at(n + 1) - second).strftime(spelling), kwh[n], 0, "AF"[n % 2]),
        ]
        for suffix, kwh in METER.items()
        for n in range(96)
    )


def amber():
    header = (
        "Start Time,End Time,NEM Time,NEM Day,Channel Type,Channel Identifier,Price,Usage,Cost\n"
    )
    channels = {"general,E1": IMPORT_KWH / 2, "controlled,E2": IMPORT_KWH / 2}
    return header + table(
        [f"{at(n):%F %R}:01", *[f"{at(n + 1):%F %T}"] * 2, f"{at(n):%F}", name, 20, kwh[n], 1]
        for n in range(96)
        for name, kwh in {**channels, "feedIn,B1": EXPORT_KWH}.items()
    )


def totals():
    columns = [800 + IMPORT_KWH.cumsum(), np.full(96, 460.5), 300 + EXPORT_KWH.cumsum()]
    readings = np.vstack([[800, 460.5, 300], np.transpose(columns)]).round(3)
    rows = ([f"{at(n):%F %R}", *row] for n, row in enumerate(readings))
    return "time,Import T1 kWh,Import T2 kWh,Export T1 kWh\n" + table(rows)


def dashboard(**kwh_by_type):
    rows = [["entity_id", "type", "unit", *(f"{at(n, UTC):%FT%T}.000Z" for n in range(0, 96, 2))]]
    for kind, kwh in kwh_by_type.items():
        unit = "AUD" if "cost" in kind else "kWh"
        rows.append([f"sensor.s{len(rows)}", kind, unit, *kwh.reshape(-1, 2).sum(1).round(3)])
    return table(rows)


def history(**sensors):
    """Each sensor's states, by the half hours since the start."""
    return "entity_id,state,last_changed\n" + table(
        [f"sensor.{name}", state, f"{at(n, UTC):%FT%T}.000Z"]
        for name, states in sensors.items()
        for n, state in states.items()
    )

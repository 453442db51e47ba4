"""What the recorded intervals come to, and how much of the time that leaves out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.bill import totals
from controller.history import Numbers
from controller.storage.tables import IntervalRecord


class Books(NamedTuple):
    """Money is counted only for time that has both a sound meter and a price."""

    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    profit: float = 0.0
    bill: float = 0.0
    bill_without_battery: float = 0.0
    gain_over_self_consumption: float = 0.0
    """The profit, less that of a battery beside it which only self-consumes."""
    hours_covered: float = 0.0
    hours_without_price: float = 0.0
    hours_without_meter: float = 0.0


def add_up(records: Sequence[IntervalRecord]) -> Numbers:
    """The fields of `Books`."""
    table = np.array([record[3:] for record in records], float).T
    of = dict(zip(IntervalRecord._fields[3:], table, strict=True))
    prices = of["import_price"], of["export_price"], of["cost_per_mwh"]
    alone = of["imported_alone_kwh"], of["exported_alone_kwh"]

    def money(discharged: Numbers, whose: str) -> Numbers:
        energy = 0 * discharged, discharged, of[f"{whose}imported_kwh"], of[f"{whose}exported_kwh"]
        return totals([*energy, *alone], *prices, of[f"{whose}charges"], of["charges_alone"])[2:]

    real = money(of["discharged_kwh"] - of["unmetered_kwh"], "")
    twin = money(of["twin_discharged_kwh"], "twin_")
    gain = np.where(np.isnan(of["twin_imported_kwh"]), 0, real[0] - twin[0])
    is_priced, hours = ~np.isnan(of["import_price"]), of["metered_s"] / 3600
    time = hours * is_priced, hours * ~is_priced, of["unmetered_s"] / 3600
    sums: Numbers = np.sum([of["charged_kwh"], of["discharged_kwh"], *real, gain, *time], axis=1)
    return sums

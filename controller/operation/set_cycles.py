"""Shows the warranty's count of cycles, and sets it to the battery's own."""

import math
import time

from controller.errors import UserError
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from controller.storage.cycle_counts import CycleCount, discharged_by_day, load_counts, save_counts
from controller.storage.database import Database
from controller.storage.directory import StateDirectory
from controller.timegrid import day_of, interval_at, iso


def show_cycles(settings: Settings, set_to: float | None, note: str) -> str:
    """It works with the daemon running or stopped."""
    strategy, now = strategy_of(settings), time.time()
    files = StateDirectory(settings.site.state_dir)
    if not (warranty := strategy.warranty):
        raise UserError("there is no warranty budget to count against: set battery.cycles_per_year")
    if set_to is not None and not (math.isfinite(set_to) and set_to >= 0):
        raise UserError("--set takes the cycles used in this warranty year, which is 0 or more")
    today, capacity_kwh = day_of(interval_at(now), settings.zone), strategy.terms.battery.energy_kwh
    try:
        days, counts = {}, load_counts(files.cycle_counts) if files.cycle_counts.exists() else []
        if files.database.exists():
            with Database(files.database, read_only=True) as database:
                days = database.daily_totals(shadow=False)
        discharged = discharged_by_day(days, counts[-1] if counts else None, strategy)
        if set_to is not None:
            before = round(warranty.used_kwh(discharged, today) / capacity_kwh, 3)
            today_kwh = days[today].discharged_kwh if today in days else 0.0
            counts.append(CycleCount(iso(now, settings.zone), set_to, before, today_kwh, note))
            files.path.mkdir(parents=True, exist_ok=True)
            save_counts(files.cycle_counts, counts)
            discharged = discharged_by_day(days, counts[-1], strategy)
    except OSError as error:
        raise UserError(f"cannot use site.state_dir {files.path}: {error.strerror}") from None
    used, left = warranty.used_kwh(discharged, today), warranty.kwh_left(discharged, today)
    return "\n".join(
        [
            f"{used / capacity_kwh:,.1f} cycles are used in this warranty year, and "
            f"{max(left, 0) / capacity_kwh:,.1f} are left.",
            *(
                f"  {count.time}  set from {count.cycles_before:,.1f} to {count.cycles:,.1f}"
                + f"  {count.note}".rstrip()
                for count in counts
            ),
        ]
    )

"""Backtests of several batteries and models, side by side."""

import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import NamedTuple

from controller.backtest.coverage import Coverage
from controller.backtest.score import Score, score
from controller.backtest.simulation import replay
from controller.backtest.trial import Trial
from controller.errors import UserError
from controller.history import History
from controller.learning.fitting import Progress
from controller.models.names import find_model
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of

USUAL_MODELS = ("learned", "trend", "DB-Dep", "BEN-DA")
_HOURS = 2
"""Of a size that is given no power, as of the base battery."""
_RANGES = {
    "energy_kwh": (0.1, 1e8),
    "power_kw": (1e-3, 1e8),
    "discharge_cost": (0, 1e6),
    "training_days": (7, 7305),
    "soc_segments": (2, 2000),
    "installed_cost": (0, 1e12),
}


class Choices(NamedTuple):
    """What to vary, by the names of the options. An empty list keeps the settings' own value."""

    model: Sequence[str] = ()
    energy_kwh: Sequence[float] = ()
    power_kw: Sequence[float] = ()
    discharge_cost: Sequence[float] = ()
    training_days: Sequence[float] = ()
    soc_segments: Sequence[float] = ()
    installed_cost: Sequence[float] = ()
    """One for each size."""

    def checked(self, settings: Settings) -> "Choices":
        for name, (low, high) in _RANGES.items():
            if wrong := [each for each in getattr(self, name) if not low <= each <= high]:
                option = f"--{name.replace('_', '-')}"
                raise UserError(f"{option} must be from {low:g} to {high:g}, not {wrong[0]:g}")
        if self.installed_cost and len(self.installed_cost) != max(len(self.energy_kwh), 1):
            raise UserError("--installed-cost needs one cost for each size of --energy-kwh")
        models = [find_model(name.strip()) for name in self.model]
        usual = () if self.energy_kwh or strategy_of(settings).terms.knows_prices else USUAL_MODELS
        checked = self._replace(model=list(dict.fromkeys(models)) or usual)
        for kwh, *powers_kw, _ in checked.sizes(settings):
            for kw in (kw for kw in powers_kw if not kwh / 200 <= kw <= kwh * 12):
                raise UserError(
                    f"a battery of {kwh:g} kWh and {kw:g} kW is outside 5 minutes to 200 hours; "
                    "see --energy-kwh and --power-kw"
                )
        return checked

    def sizes(self, settings: Settings) -> list[tuple[float, float, float, float | None]]:
        """Each one's kWh, its kW in and out, and its installed cost."""
        battery = settings.battery.build()
        has_power = "battery.power_kw" not in settings.battery.missing() or not self.energy_kwh
        own_kw = battery.charge_power_kw, battery.discharge_power_kw
        energies = self.energy_kwh or [battery.energy_kwh]
        return [
            (kwh, *powers_kw, self.installed_cost[at] if self.installed_cost else None)
            for at, kwh in enumerate(energies)
            for powers_kw in [(kw, kw) for kw in self.power_kw]
            or [own_kw if has_power else (kwh / _HOURS, kwh / _HOURS)]
        ]

    def largest_kw(self, settings: Settings) -> float:
        return max(max(in_kw, out_kw) for _, in_kw, out_kw, _ in self.sizes(settings))


class Variation(NamedTuple):
    trial: Trial
    installed_cost: float | None


@dataclass(frozen=True)
class Outcome:
    trial: Trial
    installed_cost: float | None
    score: Score
    days: float
    """That the files cover."""

    def yearly(self, amount: float) -> float:
        return amount * 365.25 / self.days

    @property
    def payback_years(self) -> float | None:
        """Wear is left out, since it stands for the very cost that is being paid back."""
        saving = self.yearly(self.score.revenue)
        return None if self.installed_cost is None or saving <= 0 else self.installed_cost / saving

    def row(self) -> dict[str, object]:
        terms = self.trial.strategy.terms
        return {
            "model": self.score.model,
            "power_kw": terms.battery.discharge_power_kw,
            "discharge_cost_per_mwh": terms.battery.discharge_cost_per_mwh,
            "training_days": self.trial.strategy.fitting.training_days,
            "soc_segments": terms.segments,
            **asdict(self.score),
            "energy_kwh": terms.battery.energy_kwh,
            "covered_days": self.days,
            "yearly_saving": self.yearly(self.score.revenue),
            "installed_cost": self.installed_cost,
            "payback_years": self.payback_years,
        }


def variations(trial: Trial, settings: Settings, choices: Choices) -> list[Variation]:
    strategy, fitting, terms = trial.strategy, trial.strategy.fitting, trial.strategy.terms
    segment_counts: list[int | None] = [round(count) for count in choices.soc_segments]
    found = []
    for (kwh, in_kw, out_kw, price), wear, days, segments, name in product(
        choices.sizes(settings),
        choices.discharge_cost or [terms.battery.discharge_cost_per_mwh],
        map(round, choices.training_days or [fitting.training_days]),
        segment_counts or [terms.soc_segments],
        choices.model or [fitting.name],
    ):
        battery = replace(terms.battery, energy_kwh=kwh, discharge_cost_per_mwh=wear)
        battery = replace(battery, charge_power_kw=in_kw, discharge_power_kw=out_kw)
        if warranty := strategy.warranty:  # it is for so many cycles, whatever the size
            cycles = warranty.kwh_per_year / terms.battery.energy_kwh
            warranty = replace(warranty, kwh_per_year=cycles * kwh)
        varied = replace(
            strategy,
            fitting=replace(fitting, name=name, training_days=days),
            terms=replace(terms, battery=battery, soc_segments=segments),
            warranty=warranty,
        )
        found.append(Variation(replace(trial, strategy=varied), price))
    return found


def outcome_of(history: History, variation: Variation) -> Outcome:
    trial = variation.trial
    days = Coverage.of(history, trial).days
    return Outcome(*variation, score(replay(history, trial), trial), days)


def on_all_cores(history: History, todo: Sequence[Variation], report: Progress) -> list[Outcome]:
    workers = min(len(todo), os.cpu_count() or 1)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(outcome_of, history, variation) for variation in todo]
        try:
            for done, job in enumerate(as_completed(jobs), 1):
                job.result()
                report(done, len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)
    return [job.result() for job in jobs]

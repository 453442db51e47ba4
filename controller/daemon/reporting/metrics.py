"""The Prometheus metrics, read from the site at each scrape. A value that is unknown is absent."""

from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from itertools import product

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from controller.daemon.reporting.health_checks import problems
from controller.policy.decide import Reason
from controller.site.facts import Cause
from controller.site.faults import Problem
from controller.site.view import SiteView
from controller.timegrid import INTERVAL_S, day_of, interval_on

_JOULES_PER_KWH = 3.6e6


def registry_for(view: Callable[[], SiteView]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_SiteCollector(view))
    ProcessCollector(registry=registry)
    return registry


class _SiteCollector(Collector):
    def __init__(self, view: Callable[[], SiteView]) -> None:
        self._view = view
        self._version = version("bess-controller")

    def collect(self) -> Iterator[Metric]:
        site = self._view()
        info = GaugeMetricFamily(
            "bess_info", "What is running.", labels=["name", "version", "model"]
        )
        info.add_metric([site.settings.site.name, self._version, site.model.name], 1)
        yield info
        for group in (_control, _accounts, _health):
            yield from group(site)
        for histogram in (site.tally.decision_s, site.tally.job_s, site.tally.price_delay_s):
            for family in histogram.collect():
                family.samples = [s for s in family.samples if not s.name.endswith("_created")]
                yield family


def _control(site: SiteView) -> Iterator[Metric]:
    now, decision = site.now, site.decision
    seen_kw = site.reported_kw
    error_kw = None if seen_kw is None else seen_kw - decision.power_kw
    yield _gauge("setpoint_watts", "The setpoint. Positive is discharge.", decision.power_kw, 1000)
    yield _gauge("power_error_watts", "The reported power less the setpoint.", error_kw, 1000)
    yield _gauge("soc_ratio", "The state of charge, from 0 to 1.", decision.soc_percent, 0.01)
    prices = {
        "real_time": site.real_time.get(site.interval - site.settings.market.late_prices),
        "day_ahead": site.day_ahead.get(site.interval),
    }
    yield _gauges("price_per_mwh", "The latest interval's prices.", "market", prices)
    billed = dict(zip(("import", "export"), site.prices or (None, None), strict=True))
    yield _gauges("tariff_per_mwh", "What the site pays and gets.", "direction", billed)
    flows = {"load": site.flows and site.flows.load_kw, "solar": site.flows and site.flows.solar_kw}
    watts = {name: kw and kw * 1000 for name, kw in (flows | {"grid": site.grid_kw}).items()}
    yield _gauges("meter_watts", "Behind a meter. Grid import is positive.", "flow", watts)
    band = {"min": site.setpoint.min_power_kw * 1000, "max": site.setpoint.max_power_kw * 1000}
    yield _gauges("band_watts", "The battery follows the load between these.", "edge", band)
    thresholds = {"charge": decision.charge_below, "discharge": decision.discharge_above}
    yield _gauges("threshold_per_mwh", "Charge below and discharge above.", "side", thresholds)
    reasons: dict[str, float] = {reason: reason == decision.reason for reason in Reason}
    yield _gauges("reason", "1 for the reason of the present setpoint.", "reason", reasons)
    counts: dict[str, float] = {reason: site.tally.decided.get(reason, 0) for reason in Reason}
    yield _counters("decisions", "Decisions, heartbeats aside.", "reason", counts)
    left_s = max(site.override.until - now, 0) if site.override else 0
    yield _gauge("override_remaining_seconds", "Time left of an override, or 0.", left_s)
    yield _gauge("shadow", "1 in shadow mode.", site.settings.site.shadow)


def _accounts(site: SiteView) -> Iterator[Metric]:
    totals, plan = site.totals(), site.plan
    yield _gauge("profit", "Saving on the bill less wear, since the site began.", totals.profit)
    bills = {"with": totals.bill, "without": totals.bill_without_battery}
    yield _gauges("bill", "The bill since the site began.", "battery", bills)
    today = day_of(site.interval, site.strategy.terms.tariff.zone)
    peaks = {str(n): 1000 * kw for n, kw in enumerate(site.peaks[0].in_month(today))}
    yield _gauges("demand_peak_watts", "The month's peak for each demand charge.", "charge", peaks)
    gain = totals.gain_over_self_consumption
    yield _gauge("gain_over_self_consumption", "The profit, less self-consumption's.", gain)
    left_out = {"price": totals.hours_without_price, "meter": totals.hours_without_meter}
    seconds = {lack: 3600 * hours for lack, hours in left_out.items()}
    yield _gauges(
        "unbooked_seconds", "Time that the profit and the bill leave out.", "lack", seconds
    )
    joules = {
        "charge": totals.charged_kwh * _JOULES_PER_KWH,
        "discharge": totals.discharged_kwh * _JOULES_PER_KWH,
    }
    yield _counters("energy_joules", "Energy moved at the grid side.", "direction", joules)
    cycles = totals.discharged_kwh / site.strategy.terms.battery.energy_kwh
    yield CounterMetricFamily("bess_cycles", "Energy discharged, in capacities.", cycles)
    yield _gauge("warranty_cycles_left", "What this warranty year still allows.", site.cycles_left)
    surcharge = plan.request.terms.surcharge_per_mwh if plan else None
    yield _gauge("warranty_surcharge_per_mwh", "What the budget adds to the cost.", surcharge)


def _health(site: SiteView) -> Iterator[Metric]:
    now, steady, found = site.now, site.steady, problems(site)
    flags: dict[str, float] = {problem: problem in found for problem in Problem}
    yield _gauges("problem", "1 for each check that fails.", "check", flags)
    ages = {name: steady - at for name, at in site.tally.heard_at.items()}
    yield _gauges("input_age_seconds", "Time since each input was last of use.", "input", ages)
    made, until = site.planned_at, site.model.until
    yield _gauge("plan_age_seconds", "Time since the plan was made.", made and now - made)
    left_s = site.plan.request.end * INTERVAL_S - now if site.plan else None
    yield _gauge("plan_remaining_seconds", "Time until the plan runs out.", left_s)
    age_s = now - interval_on(until, site.settings.zone) * INTERVAL_S if until else None
    yield _gauge("model_age_seconds", "Time since the end of the model's history.", age_s)
    rejected = CounterMetricFamily(
        "bess_rejected_messages", "Messages that were not believed.", labels=["input", "cause"]
    )
    # Present from the start, so that the first one has a rate.
    usual = product(("real_time_price", "day_ahead_prices", "soc", "override"), Cause)
    for labels, count in {**dict.fromkeys(usual, 0), **site.tally.rejected}.items():
        rejected.add_metric(labels, count)
    yield rejected


def _gauge(name: str, text: str, value: float | None, scale: float = 1) -> Metric:
    return GaugeMetricFamily(f"bess_{name}", text, None if value is None else value * scale)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"bess_{name}", text, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value)
    return family


def _counters(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = CounterMetricFamily(f"bess_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

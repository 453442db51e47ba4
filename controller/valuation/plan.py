"""A plan, and the request that says all it is made from."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import date, tzinfo
from functools import cached_property
from typing import Literal

import numpy as np

from controller.battery import Battery
from controller.grid import Connection
from controller.history import History, Numbers, Series
from controller.models.chain import Chain, Floats, PriceModel
from controller.models.correction import Circumstances
from controller.models.forecast import Blend, blend_for, in_place_of_a_profile, matters
from controller.models.load_chain import LoadChain
from controller.models.names import DAY_AHEAD
from controller.models.outlook import Basis, Outlook, day_prices, is_published, repeat
from controller.models.profiles import expected_kw, seen_until
from controller.models.training import Model
from controller.tariff import Tariff
from controller.timegrid import DAY, INTERVAL_H, day_of, days_between, interval_on, operating_day

PUBLICATION_HOUR = 12
"""When a backtest takes tomorrow's day-ahead prices as known."""
_AUCTION_HOUR = 14
"""The same where they are paid, as in Europe, whose auction ends at about 13:00."""
DEADLINE_HOUR = 22
"""When tomorrow is planned on a stand-in, if they have still not come."""
_DRIFT = 0.02
"""Of the battery's energy. A forecast that moves by less is not worth planning again for."""

Method = Literal["auto", "paper", "exact"]


@dataclass(frozen=True)
class Terms:
    """All that a plan's values depend on, apart from prices, load and solar."""

    battery: Battery = Battery()
    soc_segments: int | None = None
    method: Method = "auto"
    final_soc_percent: float | None = None
    late_prices: bool = False
    surcharge_per_mwh: float = 0.0
    """What a warranty budget adds to the discharge cost."""
    tariff: Tariff = Tariff()
    connection: Connection = Connection()
    discharge_at_negative_price: bool = False
    settles_day_ahead: bool = False

    @property
    def knows_prices(self) -> bool:
        """Whether every price is known before its day begins, so that no feed is needed."""
        return self.settles_day_ahead or self.tariff.is_fixed

    @property
    def publication_hour(self) -> int:
        return _AUCTION_HOUR if self.settles_day_ahead else PUBLICATION_HOUR

    def load_shape(self, model: Model) -> tuple[int, int] | None:
        """The nodes and the samples of the load's chain. Beside a price's nodes more gain nothing,
        and without a demand charge nor do samples."""
        if not (self.knows_prices or self.tariff.has_demand):
            return None
        return (5, 2) if model.name == DAY_AHEAD else (1, 4)

    @property
    def has_site(self) -> bool:
        """Whether there is more to the bill than the battery and the market price."""
        return (
            self.tariff != Tariff(timezone=self.tariff.timezone) or self.connection != Connection()
        )

    @property
    def lowest_sale_per_mwh(self) -> float:
        return -math.inf if self.discharge_at_negative_price else 0.0

    @property
    def cost_per_mwh(self) -> float:
        return self.battery.discharge_cost_per_mwh + self.surcharge_per_mwh

    @property
    def segments(self) -> int:
        """By default about four to a full-power interval, and eight where efficiency varies."""
        battery = self.battery
        hours = battery.usable_kwh / min(battery.charge_power_kw, battery.discharge_power_kw)
        per_hour = 100 if battery.efficiency_varies else 50
        default = min(max(math.ceil(per_hour * hours / 10) * 10, 2 * per_hour), 400)
        return self.soc_segments or default

    def expected_kw(
        self, history: History, days: Sequence[date], now: int, zone: tzinfo
    ) -> tuple[Numbers, ...]:
        """The load and the solar, or nothing for a battery that is alone."""
        if not self.connection.behind_meter:
            return ()
        return expected_kw(history, days, now, zone, self.tariff.clock(zone))

    def circumstances(self, has_day_ahead: bool) -> Circumstances:
        feed = has_day_ahead, self.late_prices, self.discharge_at_negative_price
        tables = (rate.calendar().T for rate in (self.tariff.imports, self.tariff.exports))
        rates = tuple((factor.mean(), added.mean(), added.std()) for factor, added in tables)
        return Circumstances((self.battery, self.connection, *feed), rates)


@dataclass(frozen=True)
class Reserve:
    """A SoC to hold from the start of the interval `by` to that of `until`."""

    soc_percent: float
    by: int
    until: int


@dataclass(frozen=True)
class Request:
    terms: Terms
    model: Model
    start: int
    end: int
    outlook: Outlook
    """From the day before `start`, for the model's memory, to a day past `end`."""
    sources: tuple[tuple[date, Basis], ...]
    """Where the day-ahead prices of each planned day came from."""
    load_kw: Numbers | None = None
    """Behind a meter, what is expected from `start` to the end of the outlook."""
    solar_kw: Numbers | None = None
    _: KW_ONLY
    loads: LoadChain | None = None
    """How they may depart from that."""
    levels_kw: tuple[tuple[date, tuple[float, ...]], ...] = ()
    """The import to keep to, by the tariff's day and its demand charges."""
    reserve: Reserve | None = None
    blend: Blend | None = None
    """What a forecast of prices adds to the outlook."""

    @cached_property
    def baseline(self) -> Outlook:
        return self.blend.onto(self.outlook) if self.blend else self.outlook

    @property
    def prices(self) -> PriceModel:
        return (self.blend and self.model.on_forecasts) or self.model.prices

    @cached_property
    def chain(self) -> Chain:
        """Its first stage is `start`."""
        chain = self.prices.chain(self.baseline.between(self.start, self.outlook.end))
        return chain.one_interval_late() if self.terms.late_prices else chain


@dataclass(frozen=True)
class Plan:
    request: Request
    values: Floats
    """The worth of one more MWh in store as each interval ends: by interval, node and segment.

    With a chain for the load, each of its nodes has a run of all the price's."""

    @property
    def by_load(self) -> Floats:
        """The values by interval, the load's node, the price's node and segment."""
        runs = self.request.loads.centres_kw.shape[1] if self.request.loads else 1
        return self.values.reshape(len(self.values), runs, -1, self.values.shape[2])

    def covers(self, interval: int) -> bool:
        return self.request.start <= interval < self.request.end

    def serves(self, request: Request) -> bool:
        return is_served(request, self.request)


def is_served(new: Request, old: Request) -> bool:
    """Whether planning again would change nothing, or next to nothing."""
    return (
        (old.terms, old.model, old.end, old.reserve) == (new.terms, new.model, new.end, new.reserve)
        and set(new.levels_kw) <= set(old.levels_kw)
        and old.start <= new.start < old.end
        and set(new.sources) <= set(old.sources)
        and np.array_equal(
            old.outlook.between(new.outlook.start, old.outlook.end).day_ahead,
            new.outlook.day_ahead,
            equal_nan=True,
        )
        and _drift_kwh(old, new) <= _DRIFT * old.terms.battery.energy_kwh
        and _blend_holds(old, new)
    )


def _blend_holds(old: Request, new: Request) -> bool:
    if not (old.blend and new.blend):
        return old.blend is new.blend
    return not matters(new.blend, new.outlook, old.blend, old.outlook.start)


def _drift_kwh(old: Request, new: Request) -> float:
    """How far the load and solar that are still to come have been revised."""
    ahead = slice(new.start - old.start, old.end - old.start)
    return INTERVAL_H * sum(
        float(np.nansum(np.abs(before[ahead] - after[: new.end - new.start])))
        for before, after in ((old.load_kw, new.load_kw), (old.solar_kw, new.solar_kw))
        if before is not None and after is not None
    )


def last_day_to_plan(history: History, interval: int, zone: tzinfo) -> date:
    today = day_of(interval, zone)
    published = is_published(history.day_ahead, operating_day(today + DAY, zone))
    overdue = interval >= interval_on(today, zone, DEADLINE_HOUR)
    return today + DAY if published or overdue else today


def request_plan(
    terms: Terms,
    model: Model,
    history: History,
    interval: int,
    zone: tzinfo,
    last: date | None = None,
) -> Request | None:
    """What to plan from `interval` on, given all the site knows; None if it knows no prices."""
    request = _usual_request(terms, model, history, interval, zone, last)
    if not request:
        history = replace(history, day_ahead=in_place_of_a_profile(history.heard, interval))
        request = _usual_request(terms, model, history, interval, zone, last)
    return request and replace(request, blend=blend_for(history, request.outlook, interval))


def _usual_request(
    terms: Terms, model: Model, history: History, interval: int, zone: tzinfo, last: date | None
) -> Request | None:
    first, last = day_of(interval, zone), last or last_day_to_plan(history, interval, zone)
    days = [operating_day(day, zone) for day in days_between(first - DAY, last)]
    known = [
        (np.zeros(len(day.slots)), Basis.PUBLISHED)
        if terms.tariff.is_fixed
        else day_prices(history, day, zone)
        for day in days
    ]
    prices, sources = zip(*known, strict=True)
    if Basis.NONE in sources[1:]:
        return None
    # What is left at the end is worth what it would earn on one more day like the last.
    beyond = operating_day(last + DAY, zone)
    after = repeat(prices[-1], days[-1], beyond)
    if terms.settles_day_ahead:  # with no chain to doubt it, one odd day would be taken as sure
        week = [operating_day(last - age * DAY, zone) for age in range(1, 7)]
        seen = [repeat(day_prices(history, day, zone)[0], day, beyond) for day in week]
        after = (after + np.nanmean([after, *seen], axis=0)) / 2
    outlook = Outlook.of([*zip(days, prices, strict=True), (beyond, after)])
    planned = tuple(zip(days_between(first, last), sources[1:], strict=True))
    request = Request(terms, model, interval, days[-1].end, outlook, planned)
    if not terms.connection.behind_meter:
        return request
    expected = terms.expected_kw(history, days_between(first - DAY, last), interval, zone)
    load, solar = (Series(outlook.start, kw) for kw in expected)
    loads = None
    if shape := terms.load_shape(model):
        end, clock = seen_until(history, last, interval, zone), terms.tariff.clock(zone)
        loads = LoadChain.fit(history, end, clock, (load, solar), shape)
    load_kw, solar_kw = (kw[interval - outlook.start :] for kw in expected)
    return replace(request, load_kw=load_kw, solar_kw=solar_kw, loads=loads)

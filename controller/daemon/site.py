"""All that the daemon knows. Its parts share this, on one thread, and talk through little else."""

import json
import math
from collections import Counter
from collections.abc import Callable
from enum import StrEnum

from controller.daemon.books.energy_and_profit import Ledger
from controller.daemon.clock import Clock
from controller.daemon.inputs.battery_readings import Follower, Telemetry
from controller.daemon.inputs.prices import PriceBook
from controller.daemon.timings import Timings
from controller.models.training import Model
from controller.mqtt.payload_fields import Cause
from controller.policy.decide import Decision, Override, Reason
from controller.policy.offers import Offer
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of
from controller.storage.directory import StateDirectory
from controller.storage.tables import Note, Record
from controller.timegrid import day_of
from controller.valuation.plan import Plan


class Problem(StrEnum):
    BROKER = "broker"
    SETPOINT_LOST = "setpoint_lost"
    SOC = "soc"
    PRICE = "price"
    DAY_AHEAD = "day_ahead"
    UNITS = "units"
    PLAN = "plan"
    PLANNING = "planning"
    TRAINING = "training"
    NOT_FOLLOWING = "not_following"
    DISK = "disk"
    DAMAGED_FILE = "damaged_file"
    SETTINGS = "settings"
    CLOCK = "clock"


class Site:
    def __init__(self, settings: Settings, clock: Clock, write: Callable[[Record], None]) -> None:
        self.clock = clock
        self.write = write
        self.files = StateDirectory(settings.site.state_dir)
        self.configure(settings)

        self.prices = PriceBook()
        self.telemetry = Telemetry()
        self.override: Override | None = None
        self.model = Model()
        self.plan: Plan | None = None
        self.offer: Offer | None = None
        self.decision = Decision(clock.now(), 0.0, Reason.OFFLINE, clock.now())
        self.ledger = Ledger(write)
        self.follower = Follower()
        self.connected = False

        self.faults: dict[Problem, str] = {}
        self.passing: dict[Problem, tuple[str, float]] = {}
        """Events that are worth showing for a while, each with its end on the steady clock."""
        self.heard_at: dict[str, float] = {}
        """When each input last brought something usable, on the steady clock."""
        self.planned_at: float | None = None
        self.rejected = Counter[tuple[str, Cause]]()
        self.decided = Counter[str]()
        self.timings = Timings()

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        self.strategy = strategy_of(settings)

    def plan_for(self, interval: int) -> Plan | None:
        """A plan that is out of date still trades, but never one for another battery or feed."""
        if not (self.plan and self.plan.covers(interval)):
            return None
        own, wanted = self.plan.request.terms, self.strategy.terms
        suits = (own.battery, own.late_prices) == (wanted.battery, wanted.late_prices)
        return self.plan if suits else None

    def budget_kwh(self, interval: int) -> float:
        """What the warranty still allows to be discharged, in the year of that interval."""
        if not self.strategy.warranty:
            return math.inf
        day = day_of(interval, self.settings.zone)
        return self.strategy.budget_kwh(self.ledger.discharged_kwh(), day)

    def unheard_limit(self) -> str | None:
        """The topic of a power limit that comes apart from the SoC, and has not come yet."""
        inputs = self.settings.inputs
        for name in () if self.settings.site.shadow else ("max_charge", "max_discharge"):
            topic: str | None = getattr(inputs, name).topic
            if topic and topic != inputs.soc.topic and name not in self.heard_at:
                return topic
        return None

    def set_override(self, override: Override | None) -> None:
        if override != self.override:
            self.override = override
            self.keep("override", override and [*override, self.clock.now()])

    def keep(self, name: str, value: object) -> None:
        """Stores a small piece of state for the next start."""
        self.write(Note(self.note_name(name), json.dumps(value)))

    def note_name(self, name: str) -> str:
        return f"shadow {name}" if self.settings.site.shadow else name

    def report(self, problem: Problem, message: str | None) -> None:
        """Raises a fault, or with None clears it."""
        if message is None:
            self.faults.pop(problem, None)
        else:
            self.faults[problem] = message

    def mention(self, problem: Problem, message: str, for_s: float) -> None:
        self.passing[problem] = message, self.clock.steady() + for_s

"""Turns one session's messages into facts. What it has learnt of their senders ends with it."""

from collections import defaultdict
from collections.abc import Iterable

from controller.mqtt.incoming import NEVER_VOUCHED, Interpreter
from controller.mqtt.replays import Replays
from controller.mqtt.sums import Sums
from controller.settings.site import Settings
from controller.site.facts import INPUT_OF, Cause, Fact, RealTime, Rejected, Sample, Soc
from controller.site.faults import Problem
from controller.site.seam import Port
from controller.site.throttle import Allowance
from controller.timegrid import interval_at

_LARGEST_A_MINUTE = 3
"""A topic may bring as many bytes in a minute as this many of the largest messages."""
_PRICE_BYTES = 10_000
_TOO_FAST = "messages come faster than limits.messages_per_minute, or too many are large"


class Inbox:
    def __init__(self, settings: Settings, site: Port) -> None:
        self._site, self._settings, self._replays = site, settings, Replays()
        self._sums = Sums()
        self._messages: dict[str, Allowance] = defaultdict(Allowance)
        self._bytes: dict[str, Allowance] = defaultdict(Allowance)
        self._unchanged: dict[str, Soc | Sample] = {}
        """The latest of each input that is sent only on change."""
        self.follow(settings)

    def follow(self, settings: Settings) -> None:
        self._doubt(name for name, _ in set(settings.inputs) - set(self._settings.inputs))
        self._settings, self._interpreter = settings, Interpreter(settings)
        self._replays.follow(settings)

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        site, faults = self._site, dict[str, Rejected]()
        if not payload or not (names := self._interpreter.inputs.get(topic)):
            return  # an empty message only clears a retained one
        counted_as = names[0].split("+")[0]
        try:
            facts = self._read(topic, payload, retained, faults)
        except Rejected as error:
            site.reject(counted_as, error, f"a message on {topic}")
            if error.cause is not Cause.TOO_FAST:
                self._doubt(faults or names)
            return
        self._doubt(faults)
        for name, fault in faults.items():
            site.reject(counted_as, fault, what := f"{name} on {topic}, and kept the rest")
            if fault.cause is not Cause.RETAINED:
                site.faults.mention(Problem.INPUT, f"rejected {what}: {fault}", for_s=300)
        site.hear(facts)
        if vouched := self._vouched_for(facts):
            site.hear(vouched)

    def _read(
        self, topic: str, payload: bytes, retained: bool, faults: dict[str, Rejected]
    ) -> list[Fact]:
        """A flood is turned away unread. Junk is not counted as messages, and the present price
        always passes, so that neither can shut out what is sound."""
        limits = self._settings.limits
        now, steady = self._site.clock.now(), self._site.clock.steady()
        may_be_old = self._replays.may_be_old(topic, retained, steady)
        messages, size = self._messages[topic], len(payload)
        is_allowed = messages.has_room(limits.messages_per_minute, steady) and (
            size > limits.message_bytes  # which is refused at no cost
            or self._bytes[topic].take(_LARGEST_A_MINUTE * limits.message_bytes, steady, size)
        )
        may_be_price = size < _PRICE_BYTES and "real_time_price" in self._interpreter.inputs[topic]
        if is_allowed or may_be_price:
            said = self._interpreter.read(topic, payload, may_be_old, now, faults.__setitem__)
            facts = list(self._sums.completed(said, self._settings.control.meter_max_age_s))
            price = said[0] if isinstance(said[0], RealTime) else None
            if (
                price
                and price.interval >= interval_at(now) - 1
                and not self._site.has_price(price.interval)
            ):
                return facts
            if is_allowed and messages.take(limits.messages_per_minute, steady):
                return facts
        raise Rejected(Cause.TOO_FAST, _TOO_FAST)

    def _doubt(self, names: Iterable[str]) -> None:
        """A value that has turned to nonsense has not stayed unchanged."""
        for name in names:
            self._unchanged.pop(name.split("+")[0], None)
            self._sums.forget(name)

    def _vouched_for(self, facts: list[Fact]) -> list[Fact]:
        """A gateway that sends on change shows by its other readings that it is still there."""
        inputs, vouched = self._settings.inputs, list[Fact]()
        said = {INPUT_OF[type(fact)]: fact for fact in facts if isinstance(fact, Soc | Sample)}
        for name, fact in said.items():
            if getattr(inputs, name).vouched_by and fact.at >= self._unchanged.get(name, fact).at:
                self._unchanged[name] = fact
        for name, fact in self._unchanged.items():
            live = [said[other].at for other in getattr(inputs, name).vouched_by if other in said]
            if name not in said and (at := max(live, default=NEVER_VOUCHED)) != NEVER_VOUCHED:
                vouched.append(fact._replace(at=at))
        return vouched

"""Records each decision that is news, in the database and the journal."""

import logging
from collections.abc import Callable

from controller.explain import explain
from controller.policy.decide import TRADING
from controller.policy.override import Override
from controller.settings.site import Settings
from controller.site.books.ledger import Ledger
from controller.site.tally import Tally
from controller.storage.tables import DecisionRecord
from controller.timegrid import interval_at

log = logging.getLogger(__name__)

_MOST_IN_AN_INTERVAL = 30


class DecisionLog:
    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        tally: Tally,
        write: Callable[[DecisionRecord], None],
    ) -> None:
        self._settings, self._ledger, self._tally, self._write = settings, ledger, tally, write
        self._deferred: DecisionRecord | None = None
        self._gist: tuple[object, ...] = ()
        self._power_kw = 0.0
        self._count = (0, 0)

    def enter(self, record: DecisionRecord, override: Override | None) -> bool:
        """Whether the decision is news. A heartbeat is not, and a further cut can wait."""
        interval = interval_at(record.at)
        what: object = record.reason, record.limited_by
        if record.min_power_kw is not None:  # following the load is one decision
            what = record.reason in TRADING or record.reason
        gist = interval, what, record.price, override
        if gist == self._gist and record.power_kw == self._power_kw:
            return False
        count = self._count[1] if self._count[0] == interval else 0
        is_news = gist != self._gist and count < _MOST_IN_AN_INTERVAL
        self._gist, self._power_kw = gist, record.power_kw
        if not is_news:
            self._deferred = record
            return False
        self._count = interval, count + 1
        self._tally.decided[record.reason] += 1
        sentence = explain(record, self._settings)
        log.info("%s %+.1f kW. %s", record.reason, record.power_kw, sentence)
        self._ledger.note(record)
        self.flush()
        self._write(record)
        return True

    def flush(self) -> None:
        if self._deferred:
            self._write(self._deferred)
            self._deferred = None
        self._ledger.flush()

"""The settings in force. The parts read them at each use, so a reload reaches them all at once."""

from collections.abc import Callable
from operator import attrgetter
from typing import Protocol

from controller.errors import UserError
from controller.models.names import FORESIGHT
from controller.mqtt import connection
from controller.policy.strategy import Strategy
from controller.settings.site import Settings
from controller.settings.strategy import strategy_of

_FIXED_AT_START = ("site.state_dir", "site.timezone", "site.shadow", "http.host", "http.port")


class Current(Protocol):
    """What the parts are given: they can read, and not reload."""

    @property
    def settings(self) -> Settings: ...

    @property
    def strategy(self) -> Strategy: ...


class Reloadable:
    def __init__(self, settings: Settings) -> None:
        check_usable(settings)
        self.settings, self.strategy = settings, strategy_of(settings)

    def reload(self, load: Callable[[], Settings]) -> None:
        """Raises, and keeps the old settings, if the new ones are wrong."""
        new = load()
        check_usable(new)
        for name in _FIXED_AT_START:
            if attrgetter(name)(self.settings) != attrgetter(name)(new):
                raise UserError(f"a change of {name} takes a restart")
        self.settings, self.strategy = new, strategy_of(new)


def check_usable(settings: Settings) -> None:
    """Finds the mistakes that no retry can mend."""
    if settings.model.name == FORESIGHT:
        raise UserError(f"model.name: {FORESIGHT} knows the future, so it is for backtests alone")
    connection.login(settings.mqtt)
    connection.tls_context(settings.mqtt)

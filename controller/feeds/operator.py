"""What the commands need to know of a market. Its folder adds a `Feed` and a `Fetcher`."""

from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from controller.errors import UserError


@dataclass(frozen=True)
class Operator:
    name: str
    area: str
    """Its word for a location."""
    locations: tuple[str, ...]
    zone: ZoneInfo
    first_day: date
    has_day_ahead: bool
    live_url: str
    history_url: str
    poll_s: float
    feed: str
    fetcher: str
    """These two name its classes, so that no other command pays for importing them."""

    def urls(self, mirror: str | None) -> tuple[str, str]:
        """Those of its history and of its live prices. A mirror takes the place of both."""
        return (mirror, mirror) if mirror else (self.history_url, self.live_url)

    def find_location(self, name: str, option: str = "--location") -> str:
        """The operator's spelling of it. Case, dots, spaces and a final 1 do not matter."""
        for location in self.locations:
            if _letters(location) == _letters(name):
                return location
        raise UserError(
            f"{self.name} has no {self.area} {name!r}; {option} is one of "
            + ", ".join(self.locations)
        )


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.upper())).removesuffix("1")

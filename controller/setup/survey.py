"""Looks at what a connection offers, for as long as a page is asking. It commands nothing."""

import asyncio
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from controller.errors import UserError
from controller.settings.inputs import Input
from controller.settings.site import Settings
from controller.setup.sense_checks import Row, findings

READINGS = ("soc", "power", "grid", "solar", "load")
_IDLE_S, _FIRST_S = 60.0, 25.0
_NAMED_LIKE = {
    "soc": r"soc\b|state.of.charge|battery.level",
    "power": r"batt.*power",
    "grid": r"(grid|meter).*power|grid.kw",
    "solar": r"(solar|pv).*power|solar.kw",
    "load": r"(load|consumption|house).*power|load.kw",
}
_NOT_A_READING = re.compile(r"max|min\b|limit|forecast|forced|phase|reactive|setpoint|phone")


class Sensor(NamedTuple):
    where: dict[str, str]
    """The keys of an input that name it."""
    name: str
    value: float | None
    unit: str


class Survey(ABC):
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._is_open, self._asked_at = asyncio.Event(), time.monotonic()
        self._rows, self._rows_of = deque[Row](maxlen=300), settings.inputs
        self._task = asyncio.create_task(self._connect())
        self._task.add_done_callback(lambda it: it.cancelled() or it.exception())  # `look` tells it

    @property
    def is_over(self) -> bool:
        return self._task.done()

    def close(self) -> None:
        self._task.cancel()

    async def look(self, settings: Settings) -> dict[str, Any]:
        """Raises `UserError` if the connection fails."""
        self._asked_at, opened = time.monotonic(), asyncio.create_task(self._is_open.wait())
        await asyncio.wait([self._task, opened], timeout=_FIRST_S, return_when="FIRST_COMPLETED")
        opened.cancel()
        if self.is_over and not self._task.cancelled():
            self._task.result()
        if self.is_over or not self._is_open.is_set():
            raise UserError("there is no answer yet")
        inputs = {name: it for name in READINGS if (it := getattr(settings.inputs, name)).origin}
        past, now, faults = await self._past(inputs), {}, {}
        for name, source in inputs.items():
            try:
                now[name] = self._read(name, source)
            except UserError as error:
                faults[name] = str(error)
        if settings.inputs != self._rows_of:
            self._rows, self._rows_of = deque(maxlen=300), settings.inputs
        self._rows.append(now)
        rating_kw = None if settings.battery.missing() else settings.battery.build().rating_kw
        rows = [*past, now] if past else list(self._rows)
        return {
            "sensors": [sensor._asdict() for sensor in self._sensors()],
            "readings": now,
            "faults": faults,
            "findings": [finding._asdict() for finding in findings(rows, rating_kw)],
        } | await self._advice(settings)

    async def _stay_open(self) -> None:
        self._is_open.set()
        while (left_s := self._asked_at + _IDLE_S - time.monotonic()) > 0:
            await asyncio.sleep(left_s)

    @abstractmethod
    async def _connect(self) -> None:
        """It awaits `_stay_open` once there is something to look at."""

    @abstractmethod
    def _sensors(self) -> list[Sensor]: ...

    @abstractmethod
    def _read(self, name: str, source: Input) -> float:
        """As the site would take it. Raises `UserError`."""

    @abstractmethod
    async def _advice(self, settings: Settings) -> dict[str, Any]:
        """Its `suggested` holds groups of changes, each of which the page takes up once."""

    async def _past(self, inputs: dict[str, Input]) -> list[Row]:
        return []


def likeliest(name: str, sensors: Iterable[Sensor]) -> Sensor | None:
    """By its name alone. Of several, the plainest."""

    def words(sensor: Sensor) -> str:
        return " ".join(sensor.where.values()).lower().replace("_", " ")

    alike = [it for it in sensors if re.search(_NAMED_LIKE[name], words(it))]
    alike = [it for it in alike if not _NOT_A_READING.search(words(it))]
    return min(alike, key=lambda it: len(words(it)), default=None)


def as_input(name: str, keys: dict[str, Any]) -> dict[str, Any]:
    return {f"inputs.{name}.{key}": value for key, value in keys.items()}

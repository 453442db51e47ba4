"""Does all disk work on one thread of its own, so that none of it can delay a setpoint."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from controller.errors import UserError
from controller.storage.database import Database
from controller.storage.tables import Record

_Result = TypeVar("_Result")

_MOST_WAITING = 50_000
"""About a month's records. While the disk fails, the oldest beyond these are lost."""
_GATHER_S = 0.005
_RETRY_S = 10.0


class DiskThread:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._database: Database | None = None
        self._thread = ThreadPoolExecutor(1, "disk")
        self._waiting: deque[Record] = deque(maxlen=_MOST_WAITING)
        self._wake = asyncio.Event()

    def write(self, record: Record) -> None:
        self._waiting.append(record)
        self._wake.set()

    async def call(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    async def read(self, query: Callable[[Database], _Result]) -> _Result:
        return await self.call(lambda: query(self._opened()))

    async def run(self, report: Callable[[str | None], None]) -> None:
        while True:
            await self._wake.wait()
            await asyncio.sleep(_GATHER_S)
            self._wake.clear()
            try:
                await self.flush()
                report(None)
            except UserError as error:
                report(f"{error}; control goes on, and records wait in memory")
                await asyncio.sleep(_RETRY_S)
                self._wake.set()

    async def flush(self) -> None:
        batch = list(self._waiting)
        self._waiting.clear()
        try:
            # Shielded, since a write that is cancelled before it begins would be lost.
            await asyncio.shield(self.call(lambda: self._store(batch)))
        except UserError:
            self._waiting = deque([*batch, *self._waiting], _MOST_WAITING)
            raise

    async def close(self) -> None:
        try:
            await self.flush()
        finally:
            await self.call(self._release)
            self._thread.shutdown(wait=False)

    def _store(self, batch: list[Record]) -> None:
        try:
            if batch:
                self._opened().write(batch)
        except UserError:
            self._release()  # a disk that was read-only needs a new connection once it is not
            raise

    def _opened(self) -> Database:
        self._database = self._database or Database(self._path)
        return self._database

    def _release(self) -> None:
        if self._database:
            self._database.close()
        self._database = None

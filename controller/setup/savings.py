"""Runs the set-up's backtest in a child process, and follows its progress."""

import asyncio
import contextlib
import hashlib
import json
import pickle
import re
import shutil
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from controller.errors import UserError
from controller.settings.site import Settings
from controller.setup.notebook import Notebook
from controller.site.jobs.talking_child import lines_from
from controller.whole_files import replacing

COMMAND = [sys.executable, "-P", "-m", "controller.setup.savings_child"]
_MOST_FILES, _MOST_BYTES = 40, 50_000_000
_BEARS_ON_IT = {"battery", "market", "tariff", "grid", "inputs", "model", "planning"}


class Savings:
    def __init__(self, notebook: Notebook, state_dir: Path) -> None:
        self._notebook, self._folder = notebook, state_dir / "uploads"
        self._task: asyncio.Task[None] | None = None
        self._news: dict[str, Any] = {}

    def shown(self, settings: Settings) -> dict[str, Any]:
        """Nothing that was worked out for other settings or other files."""
        basis, found = self._basis(settings), (self._news, self._notebook.kept.savings or {})
        current = next((it for it in found if it.get("basis") == basis), {})
        return current | {"files": [path.name for path in self._files()]}

    def begin(self, settings: Settings) -> None:
        self.close()
        self._news = {"basis": self._basis(settings), "doing": "Starting", "share": 0}
        self._task = asyncio.create_task(self._run(settings, self._news["basis"]))

    def close(self) -> None:
        if self._task:
            self._task.cancel()
        self._news = {}

    async def add_file(self, name: str, chunks: AsyncIterator[bytes]) -> None:
        if len(self._files()) >= _MOST_FILES:
            raise UserError(f"{_MOST_FILES} files are the most: put them in one zip")
        path = self._folder / (re.sub(r"[^\w .-]", "_", name)[-100:].lstrip(". ") or "file")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                async for chunk in chunks:
                    if file.tell() + len(chunk) > _MOST_BYTES:
                        raise UserError(f"a file may have {_MOST_BYTES // 10**6} MB: zip it")
                    file.write(chunk)
        except OSError as error:
            raise UserError(f"cannot store the file: {error.strerror}") from None

    def remove_files(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob("[!.]*"))

    def _basis(self, settings: Settings) -> str:
        stamps = [(path.name, path.stat().st_mtime_ns) for path in self._files()]
        bearing = settings.model_dump_json(include=_BEARS_ON_IT, warnings=False)
        return hashlib.sha256(f"{bearing}{settings.zone}{stamps}".encode()).hexdigest()

    async def _run(self, settings: Settings, basis: str) -> None:
        request = pickle.dumps((settings, self._files()))
        try:
            async with contextlib.aclosing(lines_from(COMMAND, request)) as lines:
                async for line in lines:
                    news = json.loads(line.decode().replace(f"{self._folder}/", ""))
                    self._news = news | {"basis": basis}
                    if "result" in news:
                        self._notebook.keep(savings=self._news)
        except (UserError, ValueError) as error:
            if "result" not in self._news:
                self._news = {"basis": basis, "error": f"the backtest failed: {error}"}

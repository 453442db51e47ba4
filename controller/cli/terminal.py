"""Progress, notes and logs, all of which go to standard error, and the signals to stop."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

_JOURNAL_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


def note(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and nothing in a pipe. Call what it yields with (done, total)."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bars:
        bar = bars.add_task(label, total=None)
        yield lambda done, total: bars.update(bar, completed=done, total=total)


class _JournalFormatter(logging.Formatter):
    """The journal adds the time itself, and reads the level from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        return f"<{_JOURNAL_PRIORITY.get(record.levelno, 3)}>{super().format(record)}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_JournalFormatter() if "JOURNAL_STREAM" in os.environ else plain)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("controller").setLevel(logging.INFO)


def until_stopped(work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Runs a service until it is done, or SIGTERM or SIGINT asks for a clean stop."""
    import asyncio

    async def serve() -> None:
        task = asyncio.create_task(work())
        for number in (signal.SIGTERM, signal.SIGINT):
            # A second signal must not cut short the clean-up that the first began.
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: task.cancelling() or task.cancel()
            )
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()

    asyncio.run(serve())

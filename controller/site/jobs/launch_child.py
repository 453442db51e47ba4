"""Runs one job in a child process, whose memory goes back to the system when it ends."""

import asyncio
import contextlib
import ctypes
import io
import logging
import os
import pickle
import subprocess
import sys
import threading
from dataclasses import fields, is_dataclass
from typing import Any

from controller.errors import UserError
from controller.site.jobs.child_main import CLEAR_CACHE, Projecting

log = logging.getLogger(__name__)

COMMAND = [sys.executable, "-P", "-c", "from controller.site.jobs.child_main import main; main()"]
_M_MMAP_THRESHOLD = -3
_LARGE_BYTES = 1 << 20

_WITHHELD = ("NOTIFY_SOCKET", "SUPERVISOR_TOKEN")


class JobFailed(Exception):
    pass


class _Crashed(JobFailed):
    pass


class _FieldsOnly(pickle.Pickler):
    """Leaves out what a dataclass has cached, which is megabytes that the child can work out."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type) or not is_dataclass(thing):
            return NotImplemented
        state = {field.name: getattr(thing, field.name) for field in fields(thing)}
        return object.__new__, (type(thing),), state


async def run_in_child(job: object, timeout_s: float) -> Any:
    """A power cut can tear Numba's cache, which then crashes every job until it is cleared."""
    _FieldsOnly(buffer := io.BytesIO(), protocol=5).dump(job)
    pickled = buffer.getvalue()
    try:
        return await _run(COMMAND, pickled, timeout_s)
    except _Crashed as error:
        log.warning("a job failed, since %s: clearing Numba's cache to run it again", error)
        return await _run([*COMMAND, CLEAR_CACHE], pickled, timeout_s)


async def run_all_but_outlooks(job: object, timeout_s: float) -> Any:
    """For a replay that nobody watches, where they would take a whole core and decide nothing."""
    return None if isinstance(job, Projecting) else await run_in_child(job, timeout_s)


async def _run(command: list[str], job: bytes, timeout_s: float) -> Any:
    # The notify socket is the daemon's alone.
    environment = {name: value for name, value in os.environ.items() if name not in _WITHHELD}
    try:
        # A session of its own keeps a Ctrl-C at the terminal from it; the daemon ends it instead.
        child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,
        )
    except OSError as error:
        raise JobFailed(f"it could not start: {error.strerror}") from None
    try:
        answer = await asyncio.to_thread(_converse, child, job, timeout_s)
    finally:
        child.kill()
    if isinstance(answer, UserError):
        raise JobFailed(str(answer))
    return answer


def _converse(child: subprocess.Popen[bytes], job: bytes, timeout_s: float) -> Any:
    """Pickle crosses only this pipe. Reading straight from it spares a copy of the plan."""
    assert child.stdin
    assert child.stdout
    timer = threading.Timer(timeout_s, child.kill)
    timer.start()
    try:
        with child.stdin:
            child.stdin.write(job)
        return pickle.load(child.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        status = child.wait()
        timer.join(0.1)
        if not timer.is_alive():
            raise JobFailed(f"it ran past planning.job_timeout_s, {timeout_s:g} s") from None
        raise _Crashed(f"it crashed with status {status}") from None
    finally:
        timer.cancel()
        child.kill()
        child.wait()
        with contextlib.suppress(OSError):
            child.stdout.close()


def give_back_large_blocks() -> None:
    """Once glibc has seen a plan freed, it keeps blocks of that size on its heap, where plans of
    differing lengths leave tens of megabytes of holes. A fixed threshold stops that."""
    with contextlib.suppress(AttributeError, OSError):  # another C library
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)

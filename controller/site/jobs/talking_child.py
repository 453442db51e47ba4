"""A child process that reports as it goes, in lines of JSON, and ends with its parent."""

import asyncio
import json
import os
import sys
import threading
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import suppress

from controller.errors import UserError

_SILENCE_S = 1800
_LONGEST_LINE = 2 * 10**6


async def lines_from(
    command: Sequence[str], request: bytes, environment: Mapping[str, str] | None = None
) -> AsyncGenerator[bytes, None]:
    """Until it has ended well. Raises `UserError` if it does not. Closing this kills it."""
    try:
        # A session of its own keeps a Ctrl-C at the terminal from it.
        child = await asyncio.create_subprocess_exec(
            *command,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=environment,
            start_new_session=True,
            limit=_LONGEST_LINE,
        )
    except OSError as error:
        raise UserError(f"its process could not start: {error.strerror}") from None
    try:
        assert child.stdin
        assert child.stdout
        child.stdin.write(request)
        while line := await _next_line(child.stdout):
            yield line
        if status := await child.wait():
            raise UserError(f"its process ended with status {status}")
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.communicate()


async def _next_line(stream: asyncio.StreamReader) -> bytes:
    """On Python 3.11 `wait_for` would swallow a cancellation that came with the line."""
    try:
        async with asyncio.timeout(_SILENCE_S):
            return await stream.readline()
    except TimeoutError:
        raise UserError(f"its process said nothing for {_SILENCE_S // 60} minutes") from None
    except ValueError:
        raise UserError("its process said what cannot be understood") from None


def say(**message: object) -> None:
    """For the child."""
    print(json.dumps(message), flush=True)


def end_with_the_parent() -> None:
    """For the child, once it has read its request. Even a parent's kill closes its input."""

    def wait() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()

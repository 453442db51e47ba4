"""The files of a state directory, its lock, and what is done with a file that is damaged."""

import contextlib
import fcntl
import itertools
import os
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from controller.errors import UserError


class Damaged(UserError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path} is damaged ({cause})")


class TooNew(UserError):
    def __init__(self, path: Path, found: int, known: int) -> None:
        super().__init__(
            f"{path} has format version {found}, and this release reads up to {known}. It is left "
            "as it is: upgrade bess-controller, or move the file away"
        )


@dataclass(frozen=True)
class StateDirectory:
    path: Path

    @property
    def database(self) -> Path:
        return self.path / "site.db"

    @property
    def model(self) -> Path:
        return self.path / "model.npz"

    @property
    def plan(self) -> Path:
        return self.path / "plan.npz"

    @property
    def cycle_counts(self) -> Path:
        return self.path / "cycles.json"

    def remove_dead_drafts(self) -> None:
        """A file is written as `.NAME.PID` and then renamed, so a kill can leave one behind."""
        for draft in self.path.glob(".*.*.[0-9]*"):
            with contextlib.suppress(OSError, ValueError, OverflowError):
                try:
                    if (writer := int(draft.suffix[1:])) != os.getpid():
                        os.kill(writer, 0)
                        continue
                except ProcessLookupError:
                    pass
                draft.unlink()

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The lock is on the directory itself, so it works on a full or read-only disk."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            handle = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise UserError(f"cannot use site.state_dir {self.path}: {error.strerror}") from None
        try:
            self._claim(handle)
            yield
        finally:
            os.close(handle)

    def _claim(self, handle: int) -> None:
        owner = self.path / "daemon.txt"
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            name = ""
            with contextlib.suppress(OSError):
                name = owner.read_text(errors="replace").strip()
            raise UserError(
                f"another daemon ({name or 'unnamed'}) is already running on {self.path}"
            ) from None
        with contextlib.suppress(OSError):
            owner.write_text(f"process {os.getpid()} on {socket.gethostname()}\n")


def set_aside(path: Path) -> Path:
    """Renames a damaged file, with SQLite's companions to it. Nothing is overwritten."""
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists())
    for ending in ("-wal", "-shm"):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    return path.rename(aside)

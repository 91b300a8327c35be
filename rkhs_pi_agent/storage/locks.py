"""Locks on open files. The system drops them when their process ends, however it ends, so none goes stale."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


def try_lock(file: IO[bytes]) -> bool:
    """Lock `file` until it is closed; False if another holds it. Raises OSError if its file system has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EAGAIN):
            raise
        return False
    return True


def claim(file: IO[bytes]) -> bool:
    """Whether `file` is now ours, and still has its name. Where there are no locks, it is taken to be."""
    with suppress(OSError):
        if not try_lock(file):
            return False
    try:
        return os.path.samestat(os.fstat(file.fileno()), Path(file.name).stat())
    except FileNotFoundError:
        return False


@contextmanager
def lock_file(path: Path) -> Iterator[bool]:
    """Whether the lock at `path` was free, and is held for the block. The file is removed afterwards."""
    with path.open("ab") as file:
        held = claim(file)
        try:
            yield held
        finally:
            if held:
                remove_held(file)


def remove_held(file: IO[bytes]) -> None:
    with suppress(OSError):  # closing flushes, which fails on a full disk
        release_on_windows(file)
    with suppress(OSError):
        Path(file.name).unlink()


def release_on_windows(file: IO[bytes]) -> None:
    """Windows neither renames nor removes an open file. Elsewhere that is best done with the lock still held."""
    if sys.platform == "win32":
        file.close()

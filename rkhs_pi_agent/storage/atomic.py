"""Writing a file so that a crash or a full disk leaves either the old one or the new one, whole."""

import errno
import os
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from uuid import uuid4

from rkhs_pi_agent.storage.locks import claim, release_on_windows, remove_held, try_lock

DRAFT_SUFFIX = ".partial"
WAITS = (0.05, 0.1, 0.2, 0.4, 0.8)  # seconds, for a reader or a virus scanner to let go of a file on Windows


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """The file keeps its permissions, a link is written through, and a device or a pipe is written to directly."""
    if path.is_char_device() or path.is_fifo():
        with path.open("wb") as stream:
            yield stream
        return
    try:
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned_drafts(target.parent, _draft_prefix(target))
        with _draft_of(target) as file:
            _copy_access(target, Path(file.name))
            yield file
            file.flush()
            os.fsync(file.fileno())
            release_on_windows(file)
            _rename(Path(file.name), target)
    except OSError as error:
        advice = f"{error.strerror or error}, so nothing was replaced; {_remedy(error)}, or choose another place for"
        raise OSError(error.errno, advice, str(path)) from error


def remove_abandoned_drafts(directory: Path, prefix: str = ".") -> None:
    """A writer locks its draft, so one that is not locked was left by a kill."""
    for draft in directory.glob(f"{prefix}*{DRAFT_SUFFIX}"):
        with suppress(OSError), draft.open("r+b") as file:
            if try_lock(file):
                remove_held(file)


def _draft_prefix(target: Path) -> str:
    """The target's own name may already be as long as a name can be."""
    return f".{zlib.crc32(os.fsencode(target.name)):08x}-"


@contextmanager
def _draft_of(target: Path) -> Iterator[IO[bytes]]:
    while True:  # another writer may take the draft for abandoned, in the instant before it is locked
        with target.with_name(f"{_draft_prefix(target)}{uuid4().hex[:12]}{DRAFT_SUFFIX}").open("xb") as file:
            if claim(file):
                try:
                    yield file
                finally:
                    remove_held(file)
                return


def _copy_access(target: Path, draft: Path) -> None:
    """As far as the target exists, and the file system and our rights allow."""
    if sys.platform == "win32":
        return  # its only mode is read-only, which would keep the draft from being removed
    with suppress(OSError):
        shutil.copymode(target, draft)
        os.chown(draft, -1, target.stat().st_gid)
        os.chown(draft, target.stat().st_uid, -1)


def _rename(draft: Path, target: Path) -> None:
    for seconds in WAITS if sys.platform == "win32" else ():
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(seconds)
    draft.replace(target)


def _remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "free some space"
    if isinstance(error, PermissionError):
        return "close any program that has the file open, check its folder's permissions"
    return "check the path"

"""Compiling with Numba, under a cache whose faults cost only time.

Numba's own `cache=True` raises if no folder can be written, if the disk is full or if an entry is damaged.
"""

import pickle
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS = {"nopython": True, "fastmath": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """`numba.njit`, with `OPTIONS`."""
    return cast(Function, _Dispatcher(function, targetoptions=dict(OPTIONS)))


class _Dispatcher(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        super().__init__(function, *arguments, **keywords)
        try:
            self._cache = _Cache(function)
        except (RuntimeError, OSError):
            self._cache = _NoCache()

    def compile(self, signature: Any) -> Any:
        """Even under NUMBA_DISABLE_JIT, which is meant for the user's own code: SIMD vectors exist only compiled."""
        with global_compiler_lock:
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
            try:
                return super().compile(signature)
            finally:
                config.DISABLE_JIT = disabled


class _Checksummed(caching.CompileResultCacheImpl):
    """Numba never syncs its files, and machine code that a power cut has left with holes would crash the process."""

    def reduce(self, result: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(result))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, entry: tuple[int, bytes]) -> Any:
        checksum, content = entry
        return super().rebuild(context, pickle.loads(content)) if zlib.crc32(content) == checksum else None


class _Cache(caching.FunctionCache):
    _impl_class = _Checksummed

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba notices a change in the function's own file only, and not in those whose code it inlines."""
        return super()._index_key(signature, codegen), tuple(OPTIONS.items()), _shared_source()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # it reads the index again, which may be damaged and read-only
            _warn_once()


class _NoCache(caching.NullCache):
    def save_overload(self, signature: Any, result: Any) -> None:
        _warn_once()


@cache
def _shared_source() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


@cache
def _warn_once() -> None:
    warnings.warn(
        "compiled code cannot be cached, so each new process spends seconds compiling it: "
        "set NUMBA_CACHE_DIR to a folder that can be written and has room",
        stacklevel=1,
    )

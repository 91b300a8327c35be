"""A second Python process of low priority, which runs one function at a time for this one.

It is started as a plain command, since `multiprocessing` would run the user's script again. A thread does the talking,
so no method of `Worker` waits unless it says so.
"""

import os
import pickle
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, TypeVar

import cloudpickle

Result = TypeVar("Result")

NICENESS = 10
# Before the slow imports: give way, leave Ctrl-C to the parent, and keep whatever is printed out of the replies.
START = f"""
import os, signal, sys
if hasattr(os, "nice"):
    os.nice({NICENESS})
signal.signal(signal.SIGINT, signal.SIG_IGN)
replies = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve(sys.stdin.buffer, replies)
"""


class Worker:
    """The process starts with the first job, and again after it has died. It ends with this object or this process."""

    def __init__(self) -> None:
        self._link = link = _Link()
        self.close = weakref.finalize(self, link.close)

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        """`job` may be a lambda, and must not change while it is sent. The last one must be done."""
        future: Future[Result] = Future()
        threading.Thread(target=self._link.run, args=(job, future), name="rkhs-pi refit", daemon=True).start()
        return future


class _Link:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._starting, self._is_closed = threading.Lock(), False

    def run(self, job: Callable[[], Result], future: Future[Result]) -> None:
        try:
            future.set_result(self._exchange(job))
        except Exception as error:
            future.set_exception(error)

    def close(self) -> None:
        with self._starting:
            self._is_closed = True
        self._stop()

    def _exchange(self, job: Callable[[], Result]) -> Result:
        try:
            request = cloudpickle.dumps(job)
        except Exception as error:
            raise RuntimeError(f"it cannot be sent to a process ({error}): let `cost` hold only plain data") from error
        process = self._running()
        assert process.stdin and process.stdout
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            failure, result = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            self._stop()
            raise RuntimeError(f"its process ended with status {process.returncode}") from error
        if failure:
            raise RuntimeError(failure)
        return result

    def _running(self) -> subprocess.Popen[bytes]:
        if self._process and self._process.poll() is not None:
            self._stop()
        with self._starting:
            if self._is_closed:
                raise RuntimeError("the worker has been closed")
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-c", START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
            )
            return self._process

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """The other process's loop. Each reply is a failure in words, or None, and the result."""
    waiting: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    while True:
        reply: tuple[str | None, Any]
        try:
            reply = None, pickle.loads(waiting.get())()
        except Exception as error:
            reply = f"{type(error).__name__}: {error}", None
        replies.write(cloudpickle.dumps(reply))
        replies.flush()


def _listen(requests: IO[bytes], waiting: SimpleQueue[bytes]) -> None:
    """The pipe closes however the parent ends, and that ends this process, even in the middle of a job."""
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        os._exit(0)

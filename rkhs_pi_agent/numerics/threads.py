"""Running independent jobs at once. What the jobs are never depends on the number of threads, so no result does.

Threads live only within `threads`. So there are none when a process forks or ends, and none in an object to pickle.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Result = TypeVar("Result")

_helpers: ContextVar[ThreadPoolExecutor | None] = ContextVar("helpers", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Within it, `together` uses up to `count` threads, the caller's among them."""
    helpers = ThreadPoolExecutor(count - 1, "rkhs-pi fit") if count > 1 else None
    token = _helpers.set(helpers)
    try:
        yield
    finally:
        _helpers.reset(token)
        if helpers:
            helpers.shutdown()


def together(jobs: Iterable[Callable[[], Result]]) -> list[Result]:
    """Their results, in order. They must share nothing that they change, such as a random generator.

    The caller runs each job that no helper has begun, so a job may itself call this, and never waits for a free thread.
    """
    jobs, helpers = list(jobs), _helpers.get()
    if helpers is None:
        return [job() for job in jobs]
    offers = {at: helpers.submit(copy_context().run, jobs[at]) for at in range(len(jobs) - 1, 0, -1)}
    try:
        own = {at: job() for at, job in enumerate(jobs) if at == 0 or offers[at].cancel()}
    finally:
        wait([offer for offer in offers.values() if not offer.cancel()])
    return [own[at] if at in own else offers[at].result() for at in range(len(jobs))]

"""Use the cores through threads of our own, and keep BLAS to one thread meanwhile.

Our matrices are small or thin. On those, BLAS's threads cost more than they gain, and NumPy's and
SciPy's separate pools spin against each other. Their number also changes the order of a sum, and so
could change which draws a seed keeps. So large work is cut into parts that do not depend on the
number of cores, and `threaded_map` shares those out.

Most BLAS libraries have one setting for the whole process. So we count the calls that are at work:
the first sets the limit, and the last restores what the caller had. It is also restored while any
function of the caller's runs.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

from ._blas import Settings, apply_settings, read_settings
from ._cores import allowed_cores

S = TypeVar("S")
T = TypeVar("T")

MOST_THREADS = 8  # more would only wait for Python's lock

# Whose code a thread is running
OUTSIDE, OURS, WORKER, CALLBACK = range(4)
_role = ContextVar("role", default=OUTSIDE)
_is_serial = ContextVar("serial", default=False)
_callers_own: ContextVar[Settings] = ContextVar("settings")  # where a thread has its own


class _Limit:
    """The process's limit on BLAS threads. It holds while a call of ours runs, and no callback."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._suspended: Settings | None = None  # the caller's settings, while the limit holds
        self.counts = {OURS: 0, CALLBACK: 0}  # of the threads in each role

    def move(self, old_role: int, new_role: int) -> None:
        """Note that a thread changes its role, and set or lift the limit to suit."""
        with self._lock:
            for role, change in ((old_role, -1), (new_role, 1)):
                if role in self.counts:
                    self.counts[role] += change
            should_hold = self.counts[OURS] > 0 and self.counts[CALLBACK] == 0
            if should_hold and self._suspended is None:
                self._suspended = read_settings(per_thread=False)
                apply_settings(dict.fromkeys(self._suspended, 1))
            elif not should_hold and self._suspended is not None:
                apply_settings(self._suspended)
                self._suspended = None

    def callers_settings(self) -> Settings:
        with self._lock:
            return self._suspended or read_settings(per_thread=False)


_LIMIT = _Limit()


@contextmanager
def _in_role(role: int) -> Iterator[None]:
    previous_role = _role.get()
    previous = read_settings(per_thread=True)
    is_callers_code = previous_role in (OUTSIDE, CALLBACK)
    callers = previous if is_callers_code else _callers_own.get()
    role_token = _role.set(role)
    callers_token = _callers_own.set(callers)
    try:
        _LIMIT.move(previous_role, role)
        apply_settings(callers if role == CALLBACK else dict.fromkeys(previous, 1))
        yield
    finally:
        apply_settings(previous)
        _LIMIT.move(role, previous_role)
        _callers_own.reset(callers_token)
        _role.reset(role_token)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread. Every public function is decorated with this."""
    with _in_role(WORKER if _role.get() == WORKER else OURS):
        yield


@contextmanager
def callers_threads() -> Iterator[None]:
    """Give BLAS the caller's settings, for a function or a model of theirs."""
    with _in_role(CALLBACK):
        yield


@contextmanager
def serially() -> Iterator[None]:
    """Start no threads meanwhile."""
    token = _is_serial.set(True)
    try:
        yield
    finally:
        _is_serial.reset(token)


def threads() -> int:
    """Return how many threads this call may use. Calls that overlap share the cores."""
    if _role.get() == WORKER or _is_serial.get():
        return 1
    for_blas = [*_LIMIT.callers_settings().values(), *_callers_own.get({}).values()]
    allowed = min(allowed_cores(), MOST_THREADS, *for_blas)
    return max(allowed // max(_LIMIT.counts[OURS], 1), 1)


def threaded_map(function: Callable[[S], T], parts: Sequence[S]) -> Iterable[T]:
    """Like `map`, on threads. The results come in order, so that threads cannot change a sum."""
    n_threads = min(threads(), len(parts)) if len(parts) > 1 else 1
    if n_threads < 2:
        return map(function, parts)

    def work(part: S) -> T:
        _role.set(WORKER)
        apply_settings(dict.fromkeys(read_settings(per_thread=True), 1))
        return function(part)

    pool = ThreadPoolExecutor(n_threads)
    try:
        # A copy of the context carries NumPy's error state to the thread.
        futures = [pool.submit(copy_context().run, work, part) for part in parts]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)

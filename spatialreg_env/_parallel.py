"""Independent jobs: on threads, on processes, or on whatever cluster joblib has been given."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from spatialreg_env.errors import OptionError, SpatialRegWarning, whole_number

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

# The text and the class of each warning.
Warned: TypeAlias = list[tuple[str, type[Warning]]]
Result = TypeVar("Result")
Part = TypeVar("Part")

# Warning filters and BLAS limits belong to a whole process, so its jobs take turns.
_TURN = threading.RLock()
_LIMITING = threading.Lock()
_HERE = threading.local()


def workers(n_jobs: int | None) -> int:
    """How many jobs would run at once."""
    from joblib import effective_n_jobs

    if n_jobs is not None and whole_number("n_jobs", n_jobs, least=-64) == 0:
        raise OptionError(
            "n_jobs=0 leaves no process to do the work. Give 1 or more, or -1 for all cores."
        )
    if getattr(_HERE, "in_job", False):
        return 1
    return int(effective_n_jobs(None if n_jobs is None else int(n_jobs)))


def run_jobs(
    work: Callable[..., Result], jobs: Iterable[tuple[object, ...]], n_jobs: int | None
) -> Iterator[Result]:
    """`work(*job)` for each job, in order. Warnings are given here, wherever the job ran."""
    from joblib import Parallel, delayed

    if workers(n_jobs) == 1:
        yield from (work(*job) for job in jobs)
        return
    parallel = Parallel(None if n_jobs is None else int(n_jobs), return_as="generator")
    for result, warned in parallel(delayed(_on_worker)(work, job) for job in jobs):
        for message, category in warned:
            warnings.warn(message, category, stacklevel=2)
        yield result


@cache
def _thread_pools() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """A context in which BLAS does not crowd other workers, and rounds alike in any process."""
    return _thread_pools().limit(limits=1)


@contextmanager
def scipy_threads_only() -> Iterator[None]:
    """A context for work in SciPy's LAPACK. NumPy brings a second BLAS, whose idle threads spin
    and halve the speed.
    """
    pools = _thread_pools()
    libraries = [pool["filepath"] for pool in pools.info()]
    files = [library for library in libraries if "numpy" in Path(library).parent.name]
    with _limiting() as is_ours, pools.select(filepath=files if is_ours else []).limit(limits=1):
        yield


@contextmanager
def _limiting() -> Iterator[bool]:
    """Whether no other call is changing BLAS's threads. Two would restore them out of order."""
    is_ours = _LIMITING.acquire(blocking=False)
    try:
        yield is_ours
    finally:
        if is_ours:
            _LIMITING.release()


def in_threads(work: Callable[[Part], Result], parts: Iterable[Part]) -> Iterator[Result]:
    """`work` on each part, in order, on as many threads as BLAS may use; it then gets only one.

    For NumPy or compiled work that gives no warnings.
    """
    parts = iter(parts)
    first = list(islice(parts, 3))
    parts = chain(first, parts)
    pools = _thread_pools().select(user_api="blas").info() if len(first) > 2 else []
    threads = min([pool["num_threads"] for pool in pools], default=1)
    if threads < 2:
        yield from map(work, parts)
        return
    errors = np.geterr()

    def as_here(part: Part) -> Result:
        with np.errstate(**errors):
            return work(part)

    with _limiting() as is_ours:
        if not is_ours:
            yield from map(work, parts)
            return
        with one_thread(), ThreadPoolExecutor(min(threads, 8)) as pool:
            ahead: deque[Future[Result]] = deque()
            for part in parts:
                ahead.append(pool.submit(as_here, part))
                if len(ahead) > 16:
                    yield ahead.popleft().result()
            yield from (future.result() for future in ahead)


@contextmanager
def recorded() -> Iterator[Warned]:
    """Holds back warnings. When it ends, the list has each of them once."""
    warned: Warned = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        try:
            yield warned
        finally:
            warned += dict.fromkeys((str(warning.message), warning.category) for warning in caught)


@contextmanager
def in_turn() -> Iterator[None]:
    """For a job that changes what belongs to the whole process. It starts no jobs of its own."""
    with _TURN:
        before, _HERE.in_job = getattr(_HERE, "in_job", False), True
        try:
            yield
        finally:
            _HERE.in_job = before


def _on_worker(work: Callable[..., Result], job: tuple[object, ...]) -> tuple[Result, Warned]:
    with in_turn(), one_thread(), recorded() as warned:
        result = work(*job)
    return result, warned

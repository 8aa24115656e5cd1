"""Independent jobs: on threads, on processes, or on whatever cluster joblib has been given."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeAlias, TypeVar

import numpy as np

from spatialreg_env._blas import one_thread as one_thread
from spatialreg_env._blas import scipy_threads_only as scipy_threads_only
from spatialreg_env._blas import small_matrices
from spatialreg_env.errors import OptionError, SpatialRegWarning, whole_number

# The text and the class of each warning.
Warned: TypeAlias = list[tuple[str, type[Warning]]]
Result = TypeVar("Result")
Part = TypeVar("Part")

# Warning filters belong to a whole process, so its jobs take turns.
_TURN = threading.RLock()
_HERE = threading.local()


def workers(n_jobs: int | None) -> int:
    """How many jobs would run at once."""
    from joblib.parallel import effective_n_jobs, get_active_backend

    if n_jobs is not None and whole_number("n_jobs", n_jobs, least=-64) == 0:
        raise OptionError(
            "n_jobs=0 leaves no process to do the work. Give 1 or more, or -1 for all cores."
        )
    # On joblib's threads the jobs would only take turns, and catch one another's warnings.
    if getattr(_HERE, "in_job", False) or getattr(get_active_backend()[0], "uses_threads", False):
        return 1
    return int(effective_n_jobs(None if n_jobs is None else int(n_jobs)))


def run_jobs(
    work: Callable[..., Result], jobs: Iterable[tuple[object, ...]], n_jobs: int | None
) -> Iterator[Result]:
    """`work(*job)` for each job, in order. Warnings are given here, wherever the job ran."""
    if workers(n_jobs) == 1:
        yield from (work(*job) for job in jobs)
        return
    for result, warned in _from_workers(work, jobs, None if n_jobs is None else int(n_jobs)):
        for message, category in warned:
            warnings.warn(message, category, stacklevel=2)
        yield result


def _from_workers(
    work: Callable[..., Result], jobs: Iterable[tuple[object, ...]], n_jobs: int | None
) -> Iterator[tuple[Result, Warned]]:
    from joblib.parallel import Parallel, delayed, get_active_backend

    calls = (delayed(_on_worker)(work, job) for job in jobs)
    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator")(calls)
        return
    # This back end answers only when all is done, so batches keep progress and checkpoints going.
    batch_size = 4 * workers(n_jobs)
    with Parallel(n_jobs) as parallel:
        while batch := list(islice(calls, batch_size)):
            yield from parallel(batch)


@contextmanager
def in_background(work: Callable[..., Result], *job: object) -> Iterator[Callable[[], Result]]:
    """Start `work(*job)` in another process, and give a function that waits for its result.

    The job's warnings are not passed on.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(max_workers=1)
    try:
        future = pool.submit(_on_worker, work, job)
        yield lambda: future.result()[0]
    finally:
        pool.shutdown(kill_workers=True)


def in_threads(work: Callable[[Part], Result], parts: Iterable[Part]) -> Iterator[Result]:
    """`work` on each part, in order, on as many threads as the user allows BLAS, which gets one.

    For NumPy or compiled work that gives no warnings.
    """
    parts = iter(parts)
    first = list(islice(parts, 3))
    if len(first) < 3:
        yield from map(work, first)
        return
    parts, errors = chain(first, parts), np.geterr()

    def as_here(part: Part) -> Result:
        with one_thread(), np.errstate(**errors):
            return work(part)

    with small_matrices() as threads:
        if threads < 2:
            yield from map(work, parts)
            return
        with ThreadPoolExecutor(min(threads, 8)) as pool:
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

"""Independent jobs on several processes, or on whatever cluster joblib has been given."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from spatialreg_env.errors import OptionError, SpatialRegWarning, whole_number

Result = TypeVar("Result")


def workers(n_jobs: int | None) -> int:
    """How many jobs would run at once."""
    from joblib import effective_n_jobs

    if n_jobs is not None and whole_number("n_jobs", n_jobs, least=-64) == 0:
        raise OptionError(
            "n_jobs=0 leaves no process to do the work. Give 1 or more, or -1 for all cores."
        )
    return int(effective_n_jobs(None if n_jobs is None else int(n_jobs)))


def run_jobs(
    work: Callable[..., Result], jobs: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Result]:
    """`work(*job)` for each job, in order. Warnings are given here, wherever the job ran."""
    from joblib import Parallel, delayed

    if workers(n_jobs) == 1:
        yield from (work(*job) for job in jobs)
        return
    parallel = Parallel(None if n_jobs is None else int(n_jobs), return_as="generator")
    for result, said in parallel(delayed(_on_worker)(work, job) for job in jobs):
        for message, category in said:
            warnings.warn(message, category, stacklevel=2)
        yield result


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    """A context in which BLAS does not crowd other workers, and rounds alike in any process."""
    return _thread_pools().limit(limits=1)


@contextmanager
def recorded() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Holds back warnings. When it ends, the list has each of them once."""
    said: list[tuple[str, type[Warning]]] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        try:
            yield said
        finally:
            said += dict.fromkeys((str(own.message), own.category) for own in caught)


def _on_worker(work: Callable[..., Result], job: tuple[Any, ...]) -> tuple[Result, list[Any]]:
    with one_thread(), recorded() as said:
        result = work(*job)
    return result, said

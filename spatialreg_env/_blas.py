"""The door of every public function, and how many threads BLAS has behind it.

BLAS's threads spin while they wait for one another, so with small matrices a single busy core can
slow a fit tenfold. Inside a `door` BLAS therefore has one thread, except for large matrices.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, wraps
from inspect import isfunction
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from spatialreg_env._arrow import as_pandas

if TYPE_CHECKING:
    from threadpoolctl import LibController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# From so many rows, factoring a matrix takes much longer than waiting for a busy core does.
LARGE = 1500

_HERE = threading.local()


@cache
def _libraries() -> list["LibController"]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Requests:
    """The open requests of all threads. The newest holds, and after the last the user's own
    setting returns, in whatever order they end.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.open: dict[object, list[LibController]] = {}
        self.allowed: list[int] = []

    @contextmanager
    def threading_only(self, libraries: list["LibController"]) -> Iterator[None]:
        """A context in which these libraries have the threads allowed, and the others one."""
        key = object()
        with self.lock:
            if not self.open:
                self.allowed = [library.num_threads or 1 for library in _libraries()]
            self.open[key] = libraries
            self._apply()
        try:
            yield
        finally:
            with self.lock:
                del self.open[key]
                self._apply()

    def _apply(self) -> None:
        threaded = next(reversed(self.open.values()), _libraries())
        for library, allowed in zip(_libraries(), self.allowed, strict=True):
            threads = allowed if library in threaded else 1
            if library.num_threads != threads:
                library.set_num_threads(threads)


_REQUESTS = _Requests()


def _is_alone() -> bool:
    return getattr(_HERE, "is_alone", False)


@contextmanager
def small_matrices() -> Iterator[int]:
    """A context in which BLAS has one thread. It gives the number that the work itself may use."""
    with _REQUESTS.threading_only([]):
        yield 1 if _is_alone() else min(_REQUESTS.allowed, default=1)


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which nothing crowds other workers, and BLAS rounds alike in any process."""
    before, _HERE.is_alone = _is_alone(), True
    try:
        with small_matrices():
            yield
    finally:
        _HERE.is_alone = before


def threads_for(size: int) -> AbstractContextManager[None]:
    """A context for work on square matrices of this size: BLAS has its threads if that is large."""
    if size < LARGE or _is_alone():
        return nullcontext()
    return _REQUESTS.threading_only(_libraries())


def scipy_threads_only(size: int = LARGE) -> AbstractContextManager[None]:
    """`threads_for` work in SciPy's LAPACK. NumPy brings a second BLAS, whose idle threads spin
    and halve the speed.
    """
    if size < LARGE or _is_alone():
        return nullcontext()
    return _REQUESTS.threading_only(
        [library for library in _libraries() if "numpy" not in Path(library.filepath).parent.name]
    )


def door(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A public function that works in `small_matrices`, and gets every table as a pandas one."""

    @wraps(function)
    def entered(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        positional: Any = [as_pandas(value) for value in args]
        named: Any = {name: as_pandas(value) for name, value in kwargs.items()}
        with small_matrices():
            return function(*positional, **named)

    return entered


def exported(value: object, package: str) -> object:
    """What a package offers under one of its public names: for a function, its `door`."""
    if not isfunction(value):
        return value
    entered = door(value)
    # Pickle looks for a function in its module, and must find this very object there.
    entered.__module__ = package
    return entered


def export_doors(names: dict[str, Any]) -> None:
    """Replace what a package lists in `__all__` by what is `exported`. It passes `globals()`."""
    names.update({name: exported(names[name], names["__name__"]) for name in names["__all__"]})


def make_doors(cls: type) -> None:
    """Make a `door` of each public method that a class defines."""
    for name, member in list(vars(cls).items()):
        if isfunction(member) and not name.startswith("_"):
            setattr(cls, name, door(member))

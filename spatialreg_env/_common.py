"""Array types and small helpers that every layer uses."""

import html
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import FrozenInstanceError
from typing import Any, Generic, TypeAlias, TypeVar

from numpy.typing import NDArray

from spatialreg_env._blas import make_doors

Array: TypeAlias = NDArray[Any]
# One number for a single problem, or an array with one for each problem of a stack.
Scalars: TypeAlias = Any
# A dense or a sparse matrix. Where a docstring says so, a vector stands for a diagonal one.
Matrix: TypeAlias = Any
Inner = TypeVar("Inner", covariant=True)

# Elements in the temporary matrix of one chunk: 16 MB of floats.
CHUNK_ELEMENTS = 2_000_000
# Characters in a line of printed prose.
WIDTH = 88


def chunks(rows: int, width: int, elements: int = CHUNK_ELEMENTS) -> Iterator[slice]:
    """Cut `rows` into slices whose temporaries, `width` columns wide, stay small."""
    step = max(1, elements // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


class Printable:
    """Shows `str(self)` in a terminal and, escaped, in a notebook."""

    def __str__(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class Facade(Generic[Inner]):
    """What users hold in place of an internal object.

    Every public member of a result is promised for all later releases. So the package works with
    internal objects, whose members have plain names and may change, and wraps them at the door.
    """

    _inner: Inner

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        make_doors(cls)

    def __init__(self, inner: Inner) -> None:
        object.__setattr__(self, "_inner", inner)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")


def unwrap(facade: Facade[Inner]) -> Inner:
    """The internal object behind a result that a user has passed back to the package."""
    return facade._inner  # noqa: SLF001  (this is the one door through a facade)


def text_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table for a terminal: the first column to the left, the others to the right."""
    lines = [header, *rows]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def p_text(pvalue: float) -> str:
    """A p-value as it is printed."""
    if pvalue < 1e-16:
        return "<1e-16"
    return f"{pvalue:.1e}" if pvalue < 1e-3 else f"{pvalue:.3f}"


def paragraphs(*parts: str) -> str:
    """The parts that are not empty, with blank lines between them."""
    return "\n\n".join(part for part in parts if part)


def notes_section(notes: Iterable[str]) -> str:
    """Notes as wrapped paragraphs."""
    return "\n".join(
        textwrap.fill(f"Note: {note}", WIDTH, subsequent_indent="  ") for note in notes
    )

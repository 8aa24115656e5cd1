"""The arguments of s(), te() and ti(), checked before they meet any data."""

from dataclasses import dataclass

from spatialreg_env.errors import FormulaError, suggestion
from spatialreg_env.formula.functions import (
    OptionValue,
    columns_in,
    literal,
    options,
    whole_literal,
)
from spatialreg_env.formula.syntax import Call, Node

# Our names for shapes, and pygam's, which are accepted too.
SHAPES = {
    "increasing": "monotonic_inc",
    "decreasing": "monotonic_dec",
    "convex": "convex",
    "concave": "concave",
}


@dataclass(frozen=True)
class Margin:
    """One basis: all of an s(), or one direction of a te() or ti()."""

    variables: tuple[Node, ...]
    basis: str
    k: int
    k_is_default: bool
    period: tuple[float, float] | None

    @property
    def smallest_k(self) -> int:
        """One more than the unpenalised part, or what the construction needs."""
        return {"tp": len(self.variables) + 2, "cr": 3, "cc": 4, "ps": 4}[self.basis]


@dataclass(frozen=True)
class SmoothOptions:
    """What a call of s(), te() or ti() asks for. Only ti() `has_centred_margins`."""

    label: str
    margins: tuple[Margin, ...]
    by: Node | None
    constraints: tuple[str, ...]
    has_centred_margins: bool


def read_options(call: Call) -> SmoothOptions:
    """Check a call of s(), te() or ti()."""
    is_tensor = call.function != "s"
    offered = ["k", "bs", "by", "period"]
    given = options(call, offered if is_tensor else [*offered, "constraint"])
    variables = call.args
    if not all(map(columns_in, variables)) or len(set(variables)) < len(variables):
        raise FormulaError(f"{call} needs distinct columns, and options by name: s(x, k=10).")
    if not 1 <= len(variables) <= (3 if is_tensor else 2):
        raise FormulaError(
            f"{call} has {len(variables)} variables. s() takes one or two, and te() and ti() up "
            "to three."
        )
    by = given.pop("by", None)
    values = {key: literal(node, call) for key, node in given.items()}
    constraints = _constraints(values.get("constraint", ()), call)
    groups: list[tuple[Node, ...]]
    if is_tensor:
        groups = [(variable,) for variable in variables]
        default_basis, default_k = "cr", 5.0
    else:
        groups = [variables]
        default_basis = "ps" if constraints else "tp"
        default_k = 10.0 if len(variables) == 1 else 30.0
    bases = _per_margin(values.get("bs", default_basis), len(groups), "bs", call)
    sizes = _per_margin(values.get("k", default_k), len(groups), "k", call)
    period = _period(values.get("period"), bases, call)
    margins = []
    for group, basis, k in zip(groups, bases, sizes, strict=True):
        _check_basis(basis, group, constraints, call)
        size = whole_literal(k, "k", call, least=1)
        margin = Margin(
            group, str(basis), size, "k" not in values, period if basis == "cc" else None
        )
        if size < margin.smallest_k:
            raise FormulaError(f"In {call}, k must be {margin.smallest_k} or more for this basis.")
        margins.append(margin)
    label = f"{call.function}({', '.join(map(str, variables))})"
    return SmoothOptions(label, tuple(margins), by, constraints, call.function == "ti")


def _per_margin(value: OptionValue, margins: int, name: str, call: Call) -> tuple[OptionValue, ...]:
    values = value if isinstance(value, tuple) else (value,) * margins
    if len(values) != margins:
        raise FormulaError(f"In {call}, give one {name}, or for te() and ti() one per variable.")
    return values


def _check_basis(
    basis: OptionValue, variables: tuple[Node, ...], shapes: tuple[str, ...], call: Call
) -> None:
    if basis == "re":
        raise FormulaError(f"Write the random effect {call} as (1 | {variables[0]}), with gamm().")
    if basis not in ("tp", "cr", "cc", "ps"):
        raise FormulaError(
            f"{call} asks for an unknown basis. Choose 'tp' (thin plate), 'cr' (cubic), "
            "'cc' (cyclic cubic) or 'ps' (P-spline)."
        )
    if shapes and (basis != "ps" or len(variables) > 1):
        raise FormulaError(f"{call}: a constraint needs one variable, and no bs= other than 'ps'.")
    if basis != "tp" and len(variables) > 1:
        raise FormulaError(f"{call}: the basis {basis!r} takes one variable. For two, use te().")


def _period(
    value: OptionValue | None, bases: tuple[OptionValue, ...], call: Call
) -> tuple[float, float] | None:
    if value is None:
        return None
    match value:
        case (float() as low, float() as high) if low < high and "cc" in bases:
            return low, high
    raise FormulaError(f"In {call}, period needs bs='cc' and its two ends, as in period=(0, 24).")


def _constraints(value: OptionValue, call: Call) -> tuple[str, ...]:
    known = {name: name for name in SHAPES} | {alias: name for name, alias in SHAPES.items()}
    shapes = set()
    for name in value if isinstance(value, tuple) else (value,):
        if not isinstance(name, str) or name not in known:
            raise FormulaError(
                f"In {call}, {name!r} is not a shape.{suggestion(str(name), SHAPES)} Choose from: "
                f"{', '.join(SHAPES)}."
            )
        shapes.add(known[name])
    if {"increasing", "decreasing"} <= shapes or {"convex", "concave"} <= shapes:
        raise FormulaError(f"The constraints of {call} contradict each other. Keep one of them.")
    return tuple(sorted(shapes))

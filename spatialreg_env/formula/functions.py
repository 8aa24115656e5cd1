"""The functions that a formula may call. Anything that is not listed here is refused."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import FormulaError, suggestion
from spatialreg_env.formula.syntax import (
    Call,
    Constant,
    Name,
    Node,
    Operation,
    walk,
    without_parentheses,
)

# The value of an option, as it is written in a formula.
OptionValue: TypeAlias = float | str | bool | tuple["OptionValue", ...]

# Name: (function, number of arguments)
ELEMENTWISE: dict[str, tuple[Callable[..., Array], int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs")
    },
    **{name: (getattr(np, name), 1) for name in ("sin", "cos", "tan", "tanh", "floor", "ceil")},
    "minimum": (np.minimum, 2),
    "maximum": (np.maximum, 2),
    "power": (np.power, 2),
    "hypot": (np.hypot, 2),
    "where": (np.where, 3),
}
CONTRASTS = ("Treatment", "Sum", "Helmert", "Poly")
SMOOTHS = ("s", "te", "ti")
_OTHERS = (
    "I",
    "C",
    "c",
    "poly",
    "scale",
    "center",
    "boxcox",
    "offset",
    "cbind",
    *SMOOTHS,
    "car",
    "field",
)
_ALIASES = {
    "factor": "C",
    "as.factor": "C",
    "standardize": "scale",
    "ifelse": "where",
    "pmin": "minimum",
    "pmax": "maximum",
    "ceiling": "ceil",
    **{f"{module}.{name}": name for module in ("np", "numpy") for name in ELEMENTWISE},
}
LISTED = (*ELEMENTWISE, *_OTHERS, *CONTRASTS)
# Constants, unless the data have a column of that name.
NUMBERS = {"pi": np.pi, "np.pi": np.pi}


def function_of(node: Node) -> str | None:
    """The listed name of the function that `node` calls, if it is a call."""
    return _ALIASES.get(node.function, node.function) if isinstance(node, Call) else None


def refuse_unlisted(tree: Node) -> None:
    """Stop at the first call of anything that is not listed."""
    for node in walk(tree):
        if isinstance(node, Call) and function_of(node) not in LISTED:
            is_mgcv_tensor = node.function == "t2"
            hint = " Did you mean 'te'?" if is_mgcv_tensor else suggestion(node.function, LISTED)
            raise FormulaError(
                f"{node.function}() is not allowed in a formula, which is never run as code."
                f"{hint} Compute the column first, or use one "
                f"of: {', '.join(LISTED)}. A column name with parentheses goes in `backticks`."
            )


def columns_in(node: Node) -> list[str]:
    """The columns that an expression reads, in order of appearance."""
    if isinstance(node, Name):
        return [node.name]
    if isinstance(node, Constant):
        return []
    parts = node.args[:1] if function_of(node) == "C" else node.args
    return list(dict.fromkeys(name for part in parts for name in columns_in(part)))


def arguments(call: Call, names: Sequence[str], *, required: int) -> dict[str, Node]:
    """A call's arguments by name; the first `required` of `names` must be there."""
    given = dict(zip(names, call.args, strict=False))
    if function_of(call) == "log" and len(call.args) + len(call.keywords) > 1:
        raise FormulaError(f"Cannot read {call}: log() takes no base. Use log10() or log2().")
    given |= options(call, [name for name in names if name not in given])
    if len(call.args) > len(names) or any(name not in given for name in names[:required]):
        raise FormulaError(f"Cannot read {call}: write {call.function}({', '.join(names)}).")
    return given


def options(call: Call, offered: Sequence[str]) -> dict[str, Node]:
    """A call's keyword arguments, all of which must be `offered`."""
    for key, _ in call.keywords:
        if key not in offered:
            choice = f"It takes: {', '.join(offered)}." if offered else "Leave it out."
            raise FormulaError(f"{call} has no option {key}=.{suggestion(key, offered)} {choice}")
    return dict(call.keywords)


def literal(node: Node, where: Call) -> OptionValue:
    """The value of an option: a number, a string, a truth value, or a tuple of those."""
    node = without_parentheses(node)
    if isinstance(node, Constant):
        return node.value
    if isinstance(node, Call) and node.function == "c" and not node.keywords:
        return tuple(literal(item, where) for item in node.args)
    if isinstance(node, Operation) and node.operator == "-" and len(node.args) == 1:
        value = literal(node.args[0], where)
        if isinstance(value, float):
            return -value
    raise FormulaError(
        f"In {where}, {node} must be written out: a number, a 'quoted' word, or a list of those. "
        "A formula cannot see Python variables; put their values in with an f-string."
    )


def whole_literal(value: object, name: str, where: Call, *, least: int) -> int:
    """An option that must be a whole number."""
    if not (isinstance(value, float) and value.is_integer() and value >= least):
        raise FormulaError(f"In {where}, {name} must be a whole number, {least} or more.")
    return int(value)

"""The left side of a formula: what was measured, and the steps from there to the model's scale."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from spatialreg_env.errors import FormulaError
from spatialreg_env.formula.functions import arguments, columns_in, function_of, literal
from spatialreg_env.formula.syntax import Call, Constant, Name, Node, Operation, without_parentheses

# ("add", c), ("multiply", c), ("power", p), ("log", 0) or ("boxcox", λ); λ is NaN to estimate it.
Step: TypeAlias = tuple[str, float]

_STEPS: dict[str, list[Step]] = {
    "I": [],
    "log": [("log", 0)],
    "log2": [("log", 0), ("multiply", 1 / math.log(2))],
    "log10": [("log", 0), ("multiply", 1 / math.log(10))],
    "log1p": [("add", 1), ("log", 0)],
    "sqrt": [("power", 0.5)],
}


@dataclass(frozen=True)
class ResponseForm:
    """The response is `measured` taken through the increasing `steps`, first to last."""

    measured: Node
    steps: tuple[Step, ...] = ()
    failures: Node | None = None

    @property
    def name(self) -> str:
        """What predictions are of."""
        return self.measured.name if isinstance(self.measured, Name) else str(self.measured)

    @property
    def hides_a_transform(self) -> bool:
        """Whether `measured` is still a function of one column, as abs(y) and 1 / y are."""
        return not isinstance(self.measured, Name) and len(columns_in(self.measured)) == 1


def read_response(node: Node) -> ResponseForm:
    """Peel off every transform that can be undone."""
    if isinstance(node, Call) and node.function == "cbind":
        given = arguments(node, ["successes", "failures"], required=2)
        return ResponseForm(given["successes"], failures=given["failures"])
    steps: list[Step] = []
    while (peeled := _peel(without_parentheses(node))) is not None:
        node, inner_steps = peeled
        steps = inner_steps + steps
    return ResponseForm(without_parentheses(node), tuple(steps))


def _peel(node: Node) -> tuple[Node, list[Step]] | None:
    """Split off the outermost transform: give what it is applied to, and its steps."""
    if isinstance(node, Call):
        function = function_of(node)
        if function in _STEPS:
            return arguments(node, ["x"], required=1)["x"], _STEPS[function]
        if function == "boxcox":
            given = arguments(node, ["x", "lambda"], required=1)
            power = literal(given["lambda"], node) if "lambda" in given else math.nan
            if not isinstance(power, float):
                raise FormulaError(f"In {node}, lambda must be a number, or be left out.")
            return given["x"], [("boxcox", power)]
    if not (isinstance(node, Operation) and len(node.args) == 2):
        return None
    left, right = node.args
    if node.operator in ("+", "*") and _number(left) is not None:
        left, right = right, left
    constant = _number(right)
    if constant is None:
        return None
    if node.operator in ("+", "-"):
        return left, [("add", constant if node.operator == "+" else -constant)]
    if constant > 0 and node.operator in ("*", "/"):
        return left, [("multiply", constant if node.operator == "*" else 1 / constant)]
    if constant > 0 and node.operator == "^":
        return left, [("power", constant)]
    return None


def _number(node: Node) -> float | None:
    """The value of a number or of a fraction such as (1/3)."""
    match without_parentheses(node):
        case Constant(float() as value):
            return value
        case Operation("/", (Constant(float() as above), Constant(float() as below))) if below:
            return above / below
    return None

"""The value of an expression on a table, by walking its tree."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.table import (
    BOOLEAN_LEVELS,
    Column,
    Labels,
    Table,
    as_labels,
    as_numbers,
    label_of,
    refuse_numbers_as_text,
)
from spatialreg_env.errors import DataError, FormulaError, count, some, which_rows
from spatialreg_env.formula import functions
from spatialreg_env.formula.functions import arguments, function_of, literal, options
from spatialreg_env.formula.polynomial import OrthogonalPolynomials
from spatialreg_env.formula.syntax import Call, Constant, Name, Node, Operation
from spatialreg_env.formula.timeline import DateReading, Timeline

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
}
_TESTS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


@dataclass
class LearntTransforms:
    """What each call learnt from the training rows, so that new rows get the same transform.

    `moments` are the mean and standard deviation for scale() and center(). `polynomials` has one
    basis for each variable of a poly(). The `timeline` says which columns are dates.
    """

    moments: dict[Call, tuple[float, float]] = field(default_factory=dict)
    polynomials: dict[Call, list[OrthogonalPolynomials]] = field(default_factory=dict)
    timeline: Timeline = field(default_factory=Timeline)

    def copy(self) -> "LearntTransforms":
        """Give a copy that can learn more without changing this one."""
        return LearntTransforms(dict(self.moments), dict(self.polynomials), self.timeline.copy())


@dataclass
class Evaluator:
    """Evaluates expressions on complete rows.

    While `training`, a value that is not finite is an error. Afterwards its row is marked in
    `invalid`, and the value replaced by zero.
    """

    table: Table
    memory: LearntTransforms = field(default_factory=LearntTransforms)
    training: bool = True
    invalid: dict[str, Array] = field(default_factory=dict)

    @property
    def timeline(self) -> Timeline:
        """The columns of dates. It has none before `learn_dates`, so a response is never one."""
        return self.memory.timeline

    def learn_dates(self, earlier: Mapping[str, DateReading]) -> None:
        """Find the dates among the training rows, before the covariates are evaluated."""
        self.memory.timeline = Timeline.learn(self.table, earlier)

    def value(self, node: Node) -> Column:
        """A covariate: numbers (several columns for poly()) or a factor."""
        if (dates := self.timeline.column_of(node)) is not None:
            return self.labels(node) if dates.is_campaigns else self.numbers(node)
        with np.errstate(all="ignore"):
            value = self._value(node)
        if isinstance(value, Labels):
            if self.training:
                refuse_numbers_as_text(value, str(node), self.table.index)
            return value
        return self._finite(value, node)

    def numbers(self, node: Node) -> Array:
        """One numeric column. Dates are years since the timeline's origin."""
        if (dates := self.timeline.column_of(node)) is not None:
            return self.timeline.years(dates, self.table)
        return self._operand(node)

    def labels(self, node: Node) -> Labels:
        """One column as a factor, whatever it holds."""
        if (dates := self.timeline.column_of(node)) is not None:
            return dates.labels(self.table.columns[dates.name])
        if isinstance(node, Name):
            return as_labels(self._value(node))
        value = self.value(node)
        if not isinstance(value, Labels) and value.ndim > 1:
            raise FormulaError(
                f"{node} gives several columns, and one column of classes is needed."
            )
        return as_labels(value)

    def _operand(self, node: Node) -> Array:
        with np.errstate(all="ignore"):
            return self._finite(self._numbers(node), node)

    def _finite(self, values: Array, node: Node) -> Array:
        finite = np.isfinite(values)
        if finite.all():
            return values
        bad = np.asarray(~finite.reshape(len(values), -1).all(axis=1))
        if self.training:
            raise DataError(
                f"{node} is not a finite number in {count(int(bad.sum()), 'row')} "
                f"({which_rows(self.table.index[bad])}), as happens with the log of 0, the root "
                "of a negative number or division by 0. Correct those rows, or use a transform "
                "that suits them, such as sqrt(x) or log(x + 1)."
            )
        self.invalid[str(node)] = bad
        return np.where(finite, values, 0.0)

    def _numbers(self, node: Node) -> Array:
        values = as_numbers(self._value(node), str(node), self.table.index)
        if values.ndim > 1:
            raise FormulaError(f"{node} gives several columns, and one is needed here.")
        return values

    def _value(self, node: Node) -> Column:
        rows = len(self.table)
        if (dates := self.timeline.column_of(node)) is not None:
            # Arithmetic on integers keeps its meaning, so that floor(date / 10000) is the year.
            return dates.digits(self.table) if dates.is_digits else self.numbers(node)
        match node:
            case Name(name) if name not in self.table.columns:
                return np.full(rows, functions.NUMBERS[name])
            case Name(name):
                return self.table.columns[name]
            case Constant(str() as text):
                return Labels(np.zeros(rows, dtype=int), (text,))
            case Constant(number):
                return np.full(rows, float(number))
            case Operation():
                return self._operation(node)
        return self._call(node)

    def _operation(self, node: Operation) -> Column:
        if node.operator in _TESTS and (truth := self._compare_dates(node)) is not None:
            return _truth(truth)
        match node.operator, node.args:
            case "(" | "+", (inner,):
                return self._value(inner)
            case "-", (inner,):
                return -self._numbers(inner)
            case "!", (inner,):
                return _truth(self._operand(inner) == 0)
            case operator, (left, right) if operator in _ARITHMETIC:
                return _ARITHMETIC[operator](self._numbers(left), self._numbers(right))
            case (("==" | "!=") as operator, (left, right)) if self._are_classes(left, right):
                are_same = self._same_class(left, right)
                return _truth(are_same if operator == "==" else ~are_same)
            case operator, (left, right) if operator in _TESTS:
                return _truth(_TESTS[operator](self._operand(left), self._operand(right)))
        raise FormulaError(
            f"{node.operator!r} has no meaning inside a function, as in {node}. Compute the "
            "column first."
        )

    def _compare_dates(self, node: Operation) -> Array | None:
        """A comparison of two dates, of which one may be quoted; None for any other."""
        columns = [self.timeline.column_of(side) for side in node.args]
        quoted = [
            side.value
            for side in node.args
            if isinstance(side, Constant) and isinstance(side.value, str)
        ]
        dates = columns[0] or columns[1]
        if dates is None or not (quoted or all(columns)):
            return None
        if quoted and node.operator in ("==", "!=") and quoted[0] in dates.levels.levels:
            is_level = self.labels(Name(dates.name)).codes_in(quoted) == 0
            return _TESTS[node.operator](is_level, True)
        sides = [
            column.times(self.table) if column else dates.time_of(quoted[0]) for column in columns
        ]
        return _TESTS[node.operator](*sides)

    def _are_classes(self, *nodes: Node) -> bool:
        values = map(self._value, nodes)
        return any(isinstance(value, Labels) and value.levels != BOOLEAN_LEVELS for value in values)

    def _same_class(self, left: Node, right: Node) -> Array:
        if isinstance(left, Constant):
            left, right = right, left
        first, second = as_labels(self._value(left)), as_labels(self._value(right))
        if self.training and isinstance(right, Constant):
            level = label_of(right.value)
            if level not in first.present():
                raise DataError(
                    f"{left} is never {level!r}. Its levels are: {some(first.present(), 12)}."
                )
        return first.codes == second.codes_in(first.levels)

    def _call(self, call: Call) -> Column:
        function = function_of(call)
        if function == "where" and any(
            isinstance(node, Constant) and isinstance(node.value, str) for node in call.args
        ):
            raise FormulaError(
                f"{call} cannot give text. For two classes, write I({call.args[0]})."
            )
        if function in functions.ELEMENTWISE:
            compute, arity = functions.ELEMENTWISE[function]
            names = ["x", "y", "z"][:arity]
            given = arguments(call, names, required=arity)
            return compute(*(self._numbers(given[name]) for name in names))
        match function:
            case "I":
                return self._value(arguments(call, ["x"], required=1)["x"])
            case "C" if call.args:
                return self.labels(call.args[0])
            case "scale" | "center":
                x = self.numbers(arguments(call, ["x"], required=1)["x"])
                if call not in self.memory.moments:
                    self.memory.moments[call] = (x.mean(), x.std(ddof=1) or 1.0)
                mean, deviation = self.memory.moments[call]
                return (x - mean) / deviation if function == "scale" else x - mean
            case "boxcox":
                given = arguments(call, ["x", "lambda"], required=2)
                return special.boxcox(self._numbers(given["x"]), self._numbers(given["lambda"]))
            case "poly":
                return self._poly(call)
        raise FormulaError(
            f"{call} cannot stand there. s(), te(), ti(), car() and offset() are terms of their "
            "own, joined with +; cbind() is a response; C() needs a column."
        )

    def _poly(self, call: Call) -> Array:
        variables, powers, is_raw = polynomial_terms(call)
        degree = max(map(sum, powers))
        columns = [self.numbers(variable) for variable in variables]
        for variable, x in zip(variables, columns, strict=True):
            if self.training and len(np.unique(x)) <= degree:
                raise DataError(
                    f"{call} needs {degree + 1} distinct values, and {variable} has "
                    f"{len(np.unique(x))}. Lower the degree."
                )
        if is_raw:
            bases = [x[:, None] ** np.arange(1, degree + 1) for x in columns]
        else:
            if call not in self.memory.polynomials:
                learnt = [OrthogonalPolynomials.learn(x, degree) for x in columns]
                self.memory.polynomials[call] = learnt
            polynomials = self.memory.polynomials[call]
            bases = [basis(x) for basis, x in zip(polynomials, columns, strict=True)]
        products = []
        for exponents in powers:
            pairs = zip(bases, exponents, strict=True)
            factors = [basis[:, exponent - 1] for basis, exponent in pairs if exponent > 0]
            products.append(np.prod(factors, axis=0))
        return np.column_stack(products)


class PolynomialTerms(NamedTuple):
    """What a call of poly() asks for. For each column, `powers` has each variable's exponent."""

    variables: tuple[Node, ...]
    powers: list[tuple[int, ...]]
    is_raw: bool


def polynomial_terms(call: Call) -> PolynomialTerms:
    """Check a call of poly(), and list its columns in R's order."""
    given = options(call, ["degree", "raw"])
    variables = call.args
    if "degree" not in given and len(variables) > 1 and isinstance(variables[-1], Constant):
        variables, given["degree"] = variables[:-1], variables[-1]
    if not 1 <= len(variables) <= 3:
        raise FormulaError(f"Cannot read {call}: write poly(x, 2) or poly(x, y, degree=2).")
    written = literal(given.get("degree", Constant(1.0)), call)
    degree = functions.whole_literal(written, "the degree", call, least=1)
    if degree > 25:
        raise FormulaError(f"The degree of {call} is above 25. Use s() for so flexible a curve.")
    combinations = itertools.product(range(degree + 1), repeat=len(variables))
    # In R the power of the first variable varies fastest.
    powers = [exponents[::-1] for exponents in combinations if 0 < sum(exponents) <= degree]
    is_raw = literal(given.get("raw", Constant(False)), call) is True
    return PolynomialTerms(variables, powers, is_raw)


def _truth(mask: Array) -> Labels:
    return Labels(mask.astype(int), BOOLEAN_LEVELS)

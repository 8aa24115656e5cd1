"""Columns for intercept, covariates, factors and their interactions.

patsy decides which contrasts make each interaction identifiable. It is shown placeholders for
our variables and never the user's text. Its answer is kept as plain matrices, so that fits can
be pickled.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import patsy
import patsy.builtins

from spatialreg_env._common import Array
from spatialreg_env.data.table import BOOLEAN_LEVELS, Labels, as_numbers, label_of
from spatialreg_env.errors import DataError, FormulaError, TooLargeError, some, which_rows
from spatialreg_env.formula.algebra import Linear, Product
from spatialreg_env.formula.evaluate import Evaluator, polynomial_terms
from spatialreg_env.formula.functions import CONTRASTS, arguments, function_of, literal
from spatialreg_env.formula.syntax import Call, Constant, Name, Node
from spatialreg_env.formula.timeline import Timeline

MOST_COLUMNS = 3000


@dataclass(frozen=True)
class _Coded:
    """One variable within one term: for a factor, the matrix from its levels to columns."""

    variable: Node
    names: tuple[str, ...]
    contrast: Array | None = None


@dataclass(frozen=True)
class Parametric:
    """Makes the same columns for any rows."""

    blocks: tuple[tuple[_Coded, ...], ...]
    levels: Mapping[Node, tuple[str, ...]]

    @classmethod
    def learn(cls, linear: Linear, evaluator: Evaluator) -> "Parametric":
        """Settle levels and contrasts on the training rows."""
        values = {node: evaluator.value(node) for node in linear.variables}
        levels = {
            node: _levels(node, value)
            for node, value in values.items()
            if isinstance(value, Labels)
        }
        # The intercept is the product of no variables.
        products = [(), *linear.products] if linear.intercept else list(linear.products)
        if levels:
            blocks = _contrast_blocks(products, levels, evaluator.timeline)
        else:
            blocks = [tuple(map(_numeric, product)) for product in products]
        return cls(tuple(blocks), levels)

    @property
    def names(self) -> list[str]:
        """Column names, as statsmodels would give them."""
        return [
            ":".join(reversed(parts)) or "Intercept"
            for block in self.blocks
            for parts in itertools.product(*(coded.names for coded in reversed(block)))
        ]

    def columns(self, evaluator: Evaluator) -> Array:
        """The matrix for the evaluator's rows. In a product the first variable varies fastest."""
        rows = len(evaluator.table)
        variables = dict.fromkeys(coded.variable for block in self.blocks for coded in block)
        values = {node: self._values(node, evaluator) for node in variables}
        parts = [np.empty((rows, 0))]
        for block in self.blocks:
            product = np.ones((rows, 1))
            for coded in block:
                value = values[coded.variable]
                columns = value if coded.contrast is None else coded.contrast[value]
                product = row_products(columns, product)
            parts.append(product)
        return np.hstack(parts)

    def _values(self, node: Node, evaluator: Evaluator) -> Array:
        if node in self.levels:
            return level_codes(node, self.levels[node], evaluator)
        values = as_numbers(evaluator.value(node), str(node), evaluator.table.index)
        return values[:, None] if values.ndim == 1 else values


def row_products(slow: Array, fast: Array) -> Array:
    """Every column of `slow` times every column of `fast`."""
    return (slow[:, :, None] * fast[:, None, :]).reshape(len(slow), slow.shape[1] * fast.shape[1])


def level_codes(node: Node, levels: tuple[str, ...], evaluator: Evaluator) -> Array:
    """Each row's position among the training levels of a fixed factor."""
    labels = evaluator.labels(node)
    if levels == BOOLEAN_LEVELS and set(labels.levels) <= {"0", "1"}:
        levels = ("0", "1")
    codes = labels.codes_in(levels)
    unseen = codes < 0
    if unseen.any():
        raise DataError(
            f"{node} has levels that the fit never saw: "
            f"{some(map(repr, labels[unseen].present()))} "
            f"({which_rows(evaluator.table.index[unseen])}). It knows {some(levels, 12)}. Recode "
            "or drop those rows, or make the factor a random effect, which allows new levels."
        )
    return codes


def _levels(node: Node, labels: Labels) -> tuple[str, ...]:
    levels = labels.present()
    if len(levels) < 2:
        raise DataError(
            f"{node} is {levels[0]!r} in every row used, so its effect cannot be estimated. "
            "Take it out of the formula."
        )
    if len(levels) > MOST_COLUMNS:
        raise TooLargeError(
            f"{node} has {len(levels):,} levels, and a fixed factor can have {MOST_COLUMNS:,}. "
            f"Make it a random effect: (1 | {node})."
        )
    return levels


def _title(node: Node) -> str:
    return node.name if isinstance(node, Name) else str(node)


def _numeric(node: Node) -> _Coded:
    if isinstance(node, Call) and node.function == "poly":
        suffixes = [".".join(map(str, powers)) for powers in polynomial_terms(node).powers]
        return _Coded(node, tuple(f"{node}[{suffix}]" for suffix in suffixes))
    return _Coded(node, (_title(node),))


def _contrast(node: Node, levels: tuple[str, ...], timeline: Timeline) -> object:
    """The patsy contrast that C(x, Sum), C(x, Treatment('a')) or C(x, ref='a') asks for."""
    if not (isinstance(node, Call) and function_of(node) == "C"):
        return patsy.Treatment()
    given = arguments(node, ["x", "contrast", "ref"], required=1)
    kind, reference = given.get("contrast", Name("Treatment")), given.get("ref")
    if isinstance(kind, Call):
        offered = ["reference"] if kind.function == "Treatment" else []
        reference = arguments(kind, offered, required=0).get("reference", reference)
        kind = Name(kind.function)
    name = str(kind.value) if isinstance(kind, Constant) else str(kind)
    if name not in CONTRASTS or (reference is not None and name != "Treatment"):
        raise FormulaError(
            f"Cannot read {node}. Write C(x), C(x, ref='level'), or C(x, contrast) with one of: "
            f"{', '.join(CONTRASTS)}."
        )
    if reference is None:
        return getattr(patsy, name)()
    level = label_of(literal(reference, node))
    if (dates := timeline.column_of(given["x"])) is not None:
        (level,) = dates.labels(Labels(np.arange(1), (level,))).levels
    if level not in levels:
        raise DataError(f"In {node}, {level!r} is not a level. Choose from: {some(levels, 12)}.")
    return patsy.Treatment(level)


def _contrast_blocks(
    products: list[Product], levels: Mapping[Node, tuple[str, ...]], timeline: Timeline
) -> list[tuple[_Coded, ...]]:
    variables = list(dict.fromkeys(node for product in products for node in product))
    placeholders = {node: patsy.LookupFactor(f"v{i}") for i, node in enumerate(variables)}
    variable_of = {placeholder: node for node, placeholder in placeholders.items()}
    # One row is enough for patsy to learn which variables are factors, and their levels.
    one_row = {
        placeholders[node].name(): (
            patsy.builtins.C(
                [levels[node][0]], _contrast(node, levels[node], timeline), levels[node]
            )
            if node in levels
            else np.zeros(1)
        )
        for node in variables
    }
    terms = [patsy.Term([placeholders[node] for node in product]) for product in products]
    (info,) = patsy.design_matrix_builders(
        [terms], lambda: iter([one_row]), patsy.EvalEnvironment([])
    )
    if len(info.column_names) > MOST_COLUMNS:
        raise TooLargeError(
            f"The fixed effects need {len(info.column_names):,} columns, and {MOST_COLUMNS:,} is "
            "the most. Make the factor with most levels a random effect."
        )

    def coded(node: Node, contrast: patsy.ContrastMatrix | None) -> _Coded:
        if contrast is None:
            return _numeric(node)
        names = tuple(_title(node) + suffix for suffix in contrast.column_suffixes)
        return _Coded(node, names, contrast.matrix)

    return [
        tuple(
            coded(variable_of[factor], part.contrast_matrices.get(factor))
            for factor in part.factors
        )
        for term in terms
        for part in info.term_codings[term]
    ]

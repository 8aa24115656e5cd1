"""The values of the response, checked against the transform and the family."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import Labels, Table
from spatialreg_env.errors import DataError, FormulaError, OptionError, count, some, which_rows
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.parametric import Parametric
from spatialreg_env.formula.response import ResponseForm
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.regression.box_cox import best_box_cox
from spatialreg_env.regression.specification import Specification

_WAYS_OUT = (
    "Mark them as non-detects, with the detection limit as the value and True in a column named "
    "like Cd_censored. If they are true zeros, model the column itself with family='tweedie'. Or "
    "pass shift= to add a constant."
)


@dataclass(frozen=True)
class Response:
    """`y` is `measured` after `transform`. Binomial `weights` include the `trials`.

    Where `sides` is `BELOW` or `ABOVE`, the values are limits. It is None if no row is censored.
    """

    name: str
    measured: Array
    y: Array
    weights: Array
    trials: Array
    transform: Transform = field(default_factory=Transform)
    box_cox: float | None = None
    sides: Array | None = None

    def __getitem__(self, rows: Array) -> "Response":
        arrays = {
            name: getattr(self, name)[rows] for name in ("measured", "y", "weights", "trials")
        }
        sides = self.side_of_each[rows]
        return replace(self, **arrays, sides=sides if sides.any() else None)

    @property
    def side_of_each(self) -> Array:
        """`sides`, even if all are 0."""
        return np.zeros(len(self.y), dtype=int) if self.sides is None else self.sides

    @property
    def censored(self) -> Array | None:
        """The rows that hold a limit, or None if none does."""
        return None if self.sides is None else self.sides != 0

    @property
    def is_measured(self) -> Array:
        """The rows that hold a measurement."""
        return self.side_of_each == 0


def read_values(
    spec: Specification, form: ResponseForm, table: Table, weights: Array, sides: Array | None
) -> Response:
    """The response at the complete rows in `table`."""
    family = spec.family
    if form.failures is not None and not family.distribution.is_proportion:
        raise FormulaError("cbind(successes, failures) is a response for family='binomial' only.")
    if spec.shift and (family.distribution.discrete or family.distribution.has_true_zeros):
        raise OptionError(f"The {family.name} family takes zeros as they are. Leave out shift=.")
    if family.distribution.has_true_zeros and any(kind != "multiply" for kind, _ in form.steps):
        raise FormulaError(
            f"The {family.name} family takes measurements as they are, zeros too, and "
            f"{spec.formula.response} transforms them. Use the plain column; the log link already "
            "works on the log of their mean."
        )
    if family.distribution.discrete:
        read = _proportions if family.distribution.is_proportion else _counts
        response = read(spec, form, Evaluator(table), weights)
    else:
        response = _continuous(spec, form, Evaluator(table), weights, sides)
    y = response.y[response.weights > 0]
    if len(y) > 1 and np.ptp(y) <= 1e-14 * np.abs(y).max():
        raise DataError(
            f"The response {spec.formula.response} is constant ({response.measured[0]:g} in every "
            "row used), so there is no variation to model. Check the column, and whether all are "
            "non-detects."
        )
    return response


def _refuse(bad: Array, index: pd.Index, name: str, what: str, why: str) -> None:
    if bad.any():
        values = count(int(bad.sum()), "value")
        raise DataError(f"{name} has {values} {what} ({which_rows(index[bad])}), and {why}")


def _continuous(
    spec: Specification,
    form: ResponseForm,
    evaluator: Evaluator,
    weights: Array,
    sides: Array | None,
) -> Response:
    index = evaluator.table.index
    written = spec.formula.response
    measured = y = evaluator.numbers(form.measured)
    shift_steps = [("add", spec.shift)] if spec.shift else []
    steps = [*shift_steps, *form.steps]
    # Messages name the values as they are after the steps so far.
    name = f"{form.name} + {spec.shift:g}" if spec.shift else form.name
    box_cox = None
    for position, (kind, number) in enumerate(steps):
        if kind in ("log", "boxcox"):
            _refuse(y <= 0, index, name, "<= 0", f"{written} needs positive ones. {_WAYS_OUT}")
        elif kind == "power":
            why = f"{written} cannot be undone for those. {_WAYS_OUT}"
            _refuse(y < 0, index, name, "below 0", why)
        if np.isnan(number):  # It stands for a Box-Cox λ that is to be estimated.
            evaluator.learn_dates({})
            columns = Parametric.learn(spec.formula.fixed, evaluator).columns(evaluator)
            box_cox = best_box_cox(y, columns, weights, sides)
            steps[position] = (kind, box_cox)
        y = Transform((steps[position],)).forward(y)
        if position >= len(shift_steps):
            name = f"{form.name}, within {written}," if position + 1 < len(steps) else str(written)
    _refuse(~np.isfinite(y), index, name, "too large to hold", "cannot be fitted. Rescale it.")
    family = spec.family
    if family.distribution.is_positive:
        why = f"the {family.name} family needs positive ones. {_WAYS_OUT}"
        _refuse(y <= 0, index, name, "<= 0", why)
    elif family.distribution.has_true_zeros:
        why = (
            f"the {family.name} family needs zeros or positive ones. Mark them as non-detects, "
            "with the detection limit as the value, or set them to 0 if nothing is there."
        )
        _refuse(y < 0, index, name, "below 0", why)
        if sides is not None:
            why = "a limit must be positive. Give the limit, or take the flag off a true zero."
            _refuse((y == 0) & (sides != 0), index, name, "marked as censored at 0", why)
    elif not family.is_linear and y.max() <= 0:
        why = f"the {family.link.name} link needs a positive mean. Use the identity link."
        _refuse(y <= 0, index, name, "<= 0", why)
    return Response(
        form.name, measured, y, weights, np.ones(len(y)), Transform(tuple(steps)), box_cox, sides
    )


def _is_fraction(values: Array) -> Array:
    return np.abs(values - np.rint(values)) > 1e-3


def _counts(
    spec: Specification, form: ResponseForm, evaluator: Evaluator, weights: Array
) -> Response:
    if form.steps:
        raise FormulaError(
            f"The {spec.family.name} family takes counts as they are, and "
            f"{spec.formula.response} transforms them. Use the plain column; the log link already "
            "works on their log."
        )
    y = evaluator.numbers(form.measured)
    why = (
        f"the {spec.family.name} family needs counts. For a rate, model the count with "
        "offset(log(exposure)); for a concentration use family='gamma', or 'tweedie' with zeros."
    )
    bad = (y < 0) | _is_fraction(y)
    _refuse(bad, evaluator.table.index, form.name, "that are negative or not whole", why)
    return Response(form.name, y, y, weights, trials=np.ones(len(y)))


def _proportions(
    spec: Specification, form: ResponseForm, evaluator: Evaluator, weights: Array
) -> Response:
    index = evaluator.table.index
    if form.failures is not None:
        successes = evaluator.numbers(form.measured)
        failures = evaluator.numbers(form.failures)
        for node, values in ((form.measured, successes), (form.failures, failures)):
            why = "cbind() needs counts of successes and of failures. Correct those rows."
            bad = (values < 0) | _is_fraction(values)
            _refuse(bad, index, str(node), "that are negative or not whole", why)
        trials = successes + failures
        y = successes / np.maximum(trials, 1)
        return Response(f"share of {form.name}", y, y, weights * trials, trials)
    name = str(spec.formula.response) if form.steps else form.name
    value = evaluator.value(spec.formula.response)
    if isinstance(value, Labels) and "True" not in value.levels:
        levels = value.present()
        if len(levels) > 2:
            raise DataError(
                f"{name} has {len(levels)} classes ({some(levels)}), and the binomial family "
                f"needs two. Write I({name} == '{levels[-1]}')."
            )
        y = value.codes_in(levels).astype(float)
        name = f"{name} == {levels[-1]!r}"
    else:
        y = evaluator.numbers(spec.formula.response)
    why = "the binomial family needs 0/1, or cbind(successes, failures) for counts."
    _refuse((y < 0) | (y > 1), index, name, "outside 0 to 1", why)
    if np.isin(y, (0, 1)).all():
        return Response(name, y, y, weights, trials=np.ones(len(y)))
    why = "a proportion needs its trials. Pass them as weights=, or use cbind(successes, failures)."
    bad = np.abs(y * weights - np.rint(y * weights)) > np.maximum(1e-3, 5e-4 * weights)
    _refuse(bad, index, name, "that are no whole number of successes", why)
    return Response(name, y, y, weights, trials=weights)

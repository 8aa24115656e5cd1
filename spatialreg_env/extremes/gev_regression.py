"""The door to GEV regressions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._parallel import recorded
from spatialreg_env.data.table import require_frame, series_in
from spatialreg_env.errors import (
    DataError,
    FitWarning,
    FormulaError,
    OptionError,
    count,
    number,
    some,
    warn,
    which_rows,
)
from spatialreg_env.extremes.gev_fit import Estimate, Problem, maximise
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.formula.algebra import read_formula
from spatialreg_env.regression.fitting import fit_sample
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import specify


def gev(
    formula: str,
    data: pd.DataFrame,
    *,
    scale: str = "~ 1",
    shape: str | float = "~ 1",
    block: str | None = "block",
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> GEVFit:
    """Fit a generalised extreme value distribution to block maxima, by maximum likelihood.

    Parameters
    ----------
    formula
        Of the location, as in "value ~ x + y + year".
    scale, shape
        Formulas such as "~ x", for the log of the scale and for the shape. A number holds the
        shape: 0 is the Gumbel distribution, and a positive one is heavy-tailed.
    block
        The column of blocks. Stations in one block are not independent, and the errors allow for
        that. None takes all rows as independent.
    coords, crs
        As in `lm`.
    """
    response = read_formula(formula).response
    sides = [scale] if not isinstance(shape, str) else [scale, shape]
    if not all(isinstance(own, str) for own in sides):
        raise OptionError("scale= takes a formula, such as '~ 1' or '~ x'.")
    texts = [formula, *(f"{response} ~ {own.rpartition('~')[2].strip()}" for own in sides)]
    parsed = list(map(read_formula, texts))
    if any(own.smooths or own.bars or own.field for own in parsed):
        raise FormulaError(
            "A GEV takes linear terms, without smooths, groups or a field. Use poly() for a curve."
        )
    needed = [name for own in parsed for name in own.covariates]
    specs = [
        specify("lm", text, "gaussian", None, None, None, 0.0, coords, crs, censors=False)
        for text in texts
    ]
    designs = [fit_sample(specs[0], read_sample(specs[0], require_frame(data), also=needed))]
    with recorded():
        designs += [fit_sample(spec, read_sample(spec, data, also=needed)) for spec in specs[1:]]
    (columns, offsets), y = (
        zip(*(own.model_matrix() for own in designs), strict=True),
        designs[0].sample.response.y,
    )
    held = [] if isinstance(shape, str) else [np.full(len(y), number("shape", shape, above=-0.99))]
    third = columns[2].dense if not held else np.empty((len(y), 0))
    problem = Problem(y, (columns[0].dense, columns[1].dense, third), np.array([*offsets, *held]))
    size = problem.parts[2].stop
    if len(np.unique(y)) < max(size + 3, 5):
        raise DataError(
            f"There are {count(len(np.unique(y)), 'different value')} for "
            f"{count(size, 'coefficient')}. Use more blocks, or fewer terms."
        )
    blocks = _blocks(data[designs[0].sample.rows.used], block)
    estimate = maximise(problem)
    notes = tuple(shape_notes(problem, estimate))
    if blocks is not None and blocks.max() + 1 < max(15, 2 * size):
        notes += (f"The errors rest on only {count(blocks.max() + 1, 'block')}, and are rough.",)
    if (
        blocks is None
        and block is not None
        and block not in data
        and "station" in data
        and data["station"].nunique() > 1
    ):
        notes += (
            "The errors take all rows as independent, which stations in one block are not. Name "
            "the column of blocks with block=.",
        )
    fit = GEVFit(notes, tuple(designs), problem, estimate, blocks)
    if len(lone := fit.params.index[fit._rests_on_one_block(fit._to_params)]):
        note = f"One block alone decides {some(lone)}, which therefore has no standard error."
        fit = replace(fit, notes=(*notes, note))
    for note in fit.notes:
        warn(note, FitWarning)
    return fit


def _blocks(data: pd.DataFrame, name: str | None) -> Any:
    """None if no two rows share one."""
    if name is None or (name == "block" and name not in data):
        return None
    codes = pd.factorize(series_in(data, name))[0]
    if (codes < 0).any():
        raise DataError(
            f"{name} is missing in {which_rows(data.index[codes < 0])}. Fill it, or drop those "
            "rows."
        )
    if codes.max() < 2 and len(codes) > codes.max() + 1:
        raise DataError(
            f"{count(codes.max() + 1, 'block')} cannot show how blocks vary. Use more, or pass "
            "block=None."
        )
    return codes if codes.max() + 1 < len(codes) else None


def shape_notes(problem: Problem, estimate: Estimate) -> list[str]:
    """What there is to say of a fit that is not regular."""
    shapes = problem.params(estimate.coef)[2]
    if shapes.min() < -0.99:
        return [
            "The shape ran to −1, where the likelihood has no maximum: the highest values crowd "
            "against a ceiling. Check for a capped instrument, use more blocks, or hold the shape."
        ]
    if not estimate.converged:
        return ["The fit did not converge, and has no errors. Use fewer terms, or hold the shape."]
    if shapes.min() <= -0.5:
        return [
            f"The shape is {shapes.min():.2f}. Below −0.5 maximum likelihood is not asymptotically "
            "normal (Smith 1985), so there are no standard errors or intervals."
        ]
    heavy = f"The shape is {shapes.max():.2f}, so the maxima have no mean. Check the highest ones."
    return [heavy] * bool(shapes.max() >= 1)

"""`gev`: from formulas and a table of maxima to a fitted GEV regression."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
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
from spatialreg_env.extremes.gev_errors import gev_errors
from spatialreg_env.extremes.gev_fit import IRREGULAR_SHAPE, GEVProblem, maximise
from spatialreg_env.extremes.gev_model import GEVModel
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.formula.algebra import read_formula
from spatialreg_env.regression.fitting import fit_sample
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import specify
from spatialreg_env.space.crs import CRSLike


def gev(
    formula: str,
    data: pd.DataFrame,
    *,
    scale: str = "~ 1",
    shape: str | float = "~ 1",
    block: str | None = "block",
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> GEVFit:
    """Fit a generalised extreme value distribution to block maxima, by maximum likelihood.

    The fit tells how often a high level is exceeded. Blocks are taken as independent of each other,
    so put a season or a trend in the formula.

    Parameters
    ----------
    formula
        The response and the terms of the location, as in `"value ~ x + y + year"`.
    data
        The maxima, with their covariates, as from `block_maxima`.
    scale
        The formula for the log of the scale, such as `"~ x"`.
    shape
        The formula for the shape, or a number that holds it. 0 is the Gumbel distribution, and a
        positive shape is heavy-tailed, which is the opposite of SciPy's sign.
    block
        The column of blocks. Stations in one block are not independent, and the errors allow for
        that. None takes all rows as independent.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    GEVFit
        The fit, with `params`, `return_level()`, `predict()`, `summary()` and `plot()`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> random = np.random.default_rng(0)
    >>> maxima = pd.DataFrame({"ozone": random.gumbel(100, 10, 60)})  # sixty synthetic years
    >>> fit = sre.extremes.gev("ozone ~ 1", maxima, block=None)
    >>> fit.return_level(100, maxima[:1])["level"].round().tolist()  # exceeded once in 100 years
    [155.0]
    """
    if not isinstance(scale, str):
        raise OptionError("scale= takes a formula, such as '~ 1' or '~ x'.")
    response = read_formula(formula).response
    right_sides = [scale, shape] if isinstance(shape, str) else [scale]
    formulas = [
        formula,
        *(f"{response} ~ {side.rpartition('~')[2].strip()}" for side in right_sides),
    ]
    linear_models = _linear_models(formulas, data, coords, crs)
    problem = _problem(linear_models, shape)
    blocks = _block_numbers(data[linear_models[0].sample.rows.used], block)
    estimate = maximise(problem)
    model = GEVModel(
        linear_models, problem, estimate, gev_errors(problem, estimate, blocks), blocks
    )
    notes = (*_shape_notes(model), *_block_notes(model, data, block))
    for note in notes:
        warn(note, FitWarning)
    return GEVFit(replace(model, notes=notes))


def _linear_models(
    formulas: list[str], data: pd.DataFrame, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> tuple[RegressionModel, ...]:
    """An LM for each formula, all on the same rows. They build and check the columns."""
    parsed = [read_formula(formula) for formula in formulas]
    if any(formula.smooths or formula.bars or formula.field for formula in parsed):
        raise FormulaError(
            "A GEV takes linear terms, without smooths, groups or a field. Use poly() for a curve."
        )
    covariates = [name for formula in parsed for name in formula.covariates]

    def fit(formula: str) -> RegressionModel:
        spec = specify("lm", formula, coords=coords, crs=crs, censors=False)
        return fit_sample(spec, read_sample(spec, require_frame(data), also=covariates))

    location_model = fit(formulas[0])
    # The others would only repeat its warnings about the rows.
    with recorded():
        return location_model, *map(fit, formulas[1:])


def _problem(linear_models: tuple[RegressionModel, ...], shape: str | float) -> GEVProblem:
    y = linear_models[0].sample.response.y
    columns, offsets = [], []
    for model in linear_models:
        matrix, offset = model.model_matrix()
        columns.append(matrix.dense)
        offsets.append(offset)
    if not isinstance(shape, str):
        columns.append(np.empty((len(y), 0)))
        offsets.append(np.full(len(y), number("shape", shape, above=-0.99)))
    coefficient_count = sum(matrix.shape[1] for matrix in columns)
    distinct_count = len(np.unique(y))
    if distinct_count < max(coefficient_count + 3, 5):
        raise DataError(
            f"There are {count(distinct_count, 'different value')} for "
            f"{count(coefficient_count, 'coefficient')}. Use more blocks, or fewer terms."
        )
    return GEVProblem(y, tuple(columns), np.array(offsets))


def _block_numbers(data: pd.DataFrame, name: str | None) -> Array | None:
    """Each row's block, numbered from 0; or None if no two rows share one."""
    if name is None or (name == "block" and name not in data):
        return None
    codes = pd.factorize(series_in(data, name))[0]
    if (codes < 0).any():
        raise DataError(
            f"{name} is missing in {which_rows(data.index[codes < 0])}. Fill it, or drop those "
            "rows."
        )
    block_count = codes.max() + 1
    if block_count == len(codes):
        return None
    if block_count < 3:
        raise DataError(
            f"{count(block_count, 'block')} cannot show how blocks vary. Use more, or pass "
            "block=None."
        )
    return codes


def _block_notes(model: GEVModel, data: pd.DataFrame, block: str | None) -> list[str]:
    """What there is to say of errors that rest on too few blocks, or that overlook them."""
    if model.blocks is None:
        has_several_stations = "station" in data and data["station"].nunique() > 1
        if block is not None and block not in data and has_several_stations:
            return [
                "The errors take all rows as independent, which stations in one block are not. "
                "Name the column of blocks with block=."
            ]
        return []
    notes = []
    block_count = model.blocks.max() + 1
    if block_count < max(15, 2 * len(model.estimate.coef)):
        notes.append(f"The errors rest on only {count(block_count, 'block')}, and are rough.")
    lone = model.coefficient_names[model.errors.rests_on_one_block(model.to_parametric)]
    if len(lone):
        notes.append(
            f"One block alone decides {some(lone)}, which therefore has no standard error."
        )
    return notes


def _shape_notes(model: GEVModel) -> list[str]:
    """What there is to say of a fit that is not regular."""
    _, _, shapes = model.problem.params(model.estimate.coef)
    if shapes.min() < -0.99:
        return [
            "The shape ran to -1, where the likelihood has no maximum: the highest values crowd "
            "against a ceiling. Check for a capped instrument, use more blocks, or hold the shape."
        ]
    if not model.estimate.converged:
        return ["The fit did not converge, and has no errors. Use fewer terms, or hold the shape."]
    if shapes.min() <= IRREGULAR_SHAPE:
        return [
            f"The shape is {shapes.min():.2f}. Below -0.5 maximum likelihood is not asymptotically "
            "normal (Smith 1985), so there are no standard errors or intervals."
        ]
    if shapes.max() >= 1:
        return [
            f"The shape is {shapes.max():.2f}, so the maxima have no mean. Check the highest ones."
        ]
    return []

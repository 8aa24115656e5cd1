"""`bayes_krige`, and the result that users hold."""

import secrets
from collections.abc import Sequence

import pandas as pd

from spatialreg_env.data.depths import DepthLike
from spatialreg_env.errors import FormulaError, whole_number
from spatialreg_env.formula.algebra import Formula
from spatialreg_env.formula.response import read_response
from spatialreg_env.geostat.bayes.model import BayesKrigingModel, Options, fit_bayes_kriging
from spatialreg_env.geostat.bayes.summary import summary
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.regression.specification import specify
from spatialreg_env.space.crs import CRSLike


class BayesKriging(Predictor[BayesKrigingModel]):
    """Bayesian kriging is an average of many kriging models, and the result of `bayes_krige`.

    It has `predict()`, `simulate()`, `refit()` and `save()`, but no link scale. `summary()` says in
    words what it has learnt.
    """

    def summary(self) -> str:
        """Say in words what the model has learnt.

        Returns
        -------
        str
            The range, direction, share of noise, shape of the distribution and covariates, ready to
            print.
        """
        return summary(self._inner)

    def __str__(self) -> str:
        return self.summary()


def bayes_krige(
    formula: str,
    data: pd.DataFrame,
    *,
    depth: DepthLike | None = None,
    neighbors: int | None = None,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> BayesKriging:
    """Krige without choosing a transform or a variogram, and with honest intervals.

    The model averages over the transforms, ranges, directions and nuggets that the samples support,
    and then corrects its errors by those of samples that are left out. It is the model to use for a
    decision.

    Parameters
    ----------
    formula
        The measured column and any covariates, as in `"zinc ~ 1"` or `"zinc ~ dist + C(ffreq)"`.
        The transform is learnt, so `"log(zinc) ~ 1"` gives the same model as `"zinc ~ 1"`.
    data
        Eight or more samples. They may include non-detects, over-range values, zeros, negative
        values and repeated visits to a place.
    depth
        A column of depths, or the two columns of each sample's top and bottom, in the unit of the
        coordinates unless they state their own. The model then has a vertical range, and a trend in
        depth unless the formula brings its own.
    neighbors
        The number of other places to which each place is related (Vecchia's approximation). By
        default all are used for up to 1,000 samples, and 30 beyond that.
    seed
        The seed for drawing the models that are averaged. The same seed gives the same result.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    BayesKriging
        The model, with `predict()`, `simulate()`, `summary()`, `refit()` and `save()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.bayes_krige("zinc ~ sqrt(dist)", soil)
    >>> bank_and_inland = sre.datasets.meuse_grid().iloc[[0, 1500]]
    >>> fit.predict(bank_and_inland, limit=500)["p_exceed"].round(1).tolist()
    [1.0, 0.0]
    """
    spec = specify("gamm", formula, coords=coords, crs=crs, depth=depth)
    _check_formula(spec.formula)
    if seed is None:
        # The model keeps a seed even then, so that a saved one can be restored.
        seed = secrets.randbits(48)
    seed = whole_number("seed", seed, least=0)
    neighbors = None if neighbors is None else whole_number("neighbors", neighbors, least=1)
    return BayesKriging(fit_bayes_kriging(spec, data, Options(seed, neighbors)))


def _check_formula(formula: Formula) -> None:
    if formula.smooths or formula.bars or formula.field or formula.offsets:
        raise FormulaError(
            "bayes_krige() takes covariates and classes, but no s(), (1 | group), field() or "
            "offset(). It models place itself. Write poly(x, 2) for a curve, and C(group) for "
            "groups."
        )
    if not formula.fixed.intercept:
        raise FormulaError(
            "bayes_krige() needs the intercept, since its transform has no fixed zero. Take out "
            "the 0 or the - 1."
        )
    if read_response(formula.response).hides_a_transform:
        raise FormulaError(
            f"bayes_krige() finds the transform itself. Write the measured column in place of "
            f"{formula.response}."
        )

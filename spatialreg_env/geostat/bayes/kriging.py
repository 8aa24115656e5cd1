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
    """The result of `bayes_krige`."""

    def summary(self) -> str:
        """What the model has learnt: range, direction, share of noise, shape and covariates."""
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

    The model averages over the transforms, ranges, directions and nuggets that the samples
    support, and then corrects its errors by those of samples that are left out.

    Parameters
    ----------
    formula
        The measured column and any covariates, as in "zinc ~ 1" or "zinc ~ dist + C(ffreq)".
        The transform is learnt, so "log(zinc) ~ 1" gives the same model as "zinc ~ 1".
    data
        Eight or more samples. They may include non-detects, over-range values, zeros, negative
        values and repeated visits to a place.
    depth
        A column of depths, or the two columns of each sample's top and bottom. The model then has
        a vertical range, and a trend in depth unless the formula brings its own.
    neighbors
        Relate each place to only so many others (Vecchia's approximation). Beyond 1,000 samples
        that is done unasked, with 30.
    seed
        For drawing the models that are averaged. The same seed gives the same result.
    coords, crs
        As in `lm`.

    Returns
    -------
    A predictor, with `predict`, `simulate`, `refit` and `summary`.

    >>> import spatialreg_env as sre
    >>> fit = sre.bayes_krige("zinc ~ sqrt(dist)", sre.datasets.meuse())
    >>> fit.predict(sre.datasets.meuse_grid()[:2], limit=500)["p_exceed"].round(1).tolist()
    [1.0, 1.0]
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

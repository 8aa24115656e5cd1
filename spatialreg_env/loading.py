"""`load`, which opens the file of any kind of model and tests it against its saved predictions."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spatialreg_env._parallel import recorded
from spatialreg_env._version import __version__
from spatialreg_env.errors import FitWarning, OptionError, TooLargeError, warn
from spatialreg_env.geostat.bayes.kriging import BayesKriging
from spatialreg_env.geostat.bayes.saved import SavedBayesKriging
from spatialreg_env.geostat.cokriging import Cokriging
from spatialreg_env.geostat.idw import InverseDistance
from spatialreg_env.geostat.kriging import Kriging
from spatialreg_env.geostat.saved import SavedCokriging, SavedInverseDistance, SavedKriging
from spatialreg_env.lattice.result import LatticeFit
from spatialreg_env.lattice.saved import SavedLattice
from spatialreg_env.prediction.model import Model, SavedModel
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.prediction.saving import Checkpoints, ModelFile
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.regression.saved import SavedRegression
from spatialreg_env.spacetime.kriging import SpaceTimeKriging
from spatialreg_env.spacetime.saved import SavedSpaceTimeKriging
from spatialreg_env.storage.archive import damaged, read_archive
from spatialreg_env.storage.values import Decoder

PREDICTORS: dict[type[SavedModel], Callable[[Any], Predictor]] = {
    SavedRegression: RegressionFit,
    SavedKriging: Kriging,
    SavedBayesKriging: BayesKriging,
    SavedCokriging: Cokriging,
    SavedInverseDistance: InverseDistance,
    SavedLattice: LatticeFit,
    SavedSpaceTimeKriging: SpaceTimeKriging,
}
# These classes' names and fields are the format. No file can make an object of any other class.
RECORDS = {ModelFile, Checkpoints, *PREDICTORS}.union(*(kind.records for kind in PREDICTORS))

# Rounding on another machine moves a prediction by less than this share of its SD.
_SAME = 1e-4
# What estimates or a table raise if they do not suit the rest of the file.
_UNSUITED = (ArithmeticError, AssertionError, AttributeError, LookupError, RuntimeError)


def load(path: str | os.PathLike[str]) -> Predictor:
    """Open a model that `fit.save` wrote, in this release or an earlier one.

    The file holds only numbers and text, so opening it runs no code. The model is tested against
    predictions that were saved with it, and there is a warning if they have changed.

    Parameters
    ----------
    path
        The file of the saved model, such as "zinc.zip".

    Returns
    -------
    Predictor
        A model of the kind that was saved, which predicts, simulates and refits as that one did.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import spatialreg_env as sre
    >>> fit = sre.lm("log(zinc) ~ sqrt(dist)", sre.datasets.meuse())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = fit.save(pathlib.Path(folder, "zinc.zip"))
    ...     sre.load(path).params.round(3).tolist()
    [6.994, -2.549]
    """
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"load() got a {type(path).__name__}. Give the path of a saved model.")
    path = Path(path).expanduser()
    contents = read_archive(path)
    try:
        # Whatever there is to warn of was said at the fit, and is among the summary's notes.
        with recorded():
            file = Decoder(RECORDS, contents.arrays).decode(contents.model)
            as_predictor = PREDICTORS[type(file.model)]
            model, gap = _closest_model(file)
    except TooLargeError:
        raise
    except (*_UNSUITED, TypeError, ValueError) as error:
        raise damaged(path, error) from error
    if gap > _SAME:
        warn(
            f"The model in {path} was estimated again, and does not predict as it did when release "
            f"{contents.release} saved it: at the samples, a mean or an SD has moved by up to "
            f"{gap:.2g} SDs. Either the file was changed, or this release, {__version__}, "
            "computes differently. Check the model before you rely on it.",
            FitWarning,
        )
    return as_predictor(model)


def _closest_model(file: ModelFile) -> tuple[Model, float]:
    """The model, and how far its predictions are from the saved ones.

    Coefficients refer to a basis, whose columns may have other signs under another build of LAPACK.
    The saved ones then predict wrongly, while a new search ends in the same model as before.
    """
    with contextlib.suppress(*_UNSUITED, TypeError, ValueError):
        model = file.model.restore(estimate_again=False)
        if (gap := file.checkpoints.gap(model)) <= _SAME:
            return model, gap
    model = file.model.restore(estimate_again=True)
    return model, file.checkpoints.gap(model)

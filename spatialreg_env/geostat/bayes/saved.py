"""Bayesian kriging as it is saved: the samples, and the models that were drawn for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.geostat.bayes.model import BayesKrigingModel, Options, fit_bayes_kriging
from spatialreg_env.geostat.bayes.posterior import PosteriorDraws, States
from spatialreg_env.geostat.bayes.samples import Samples
from spatialreg_env.gp.correlation_prior import Correlation
from spatialreg_env.prediction.model import SavedModel
from spatialreg_env.regression.saved import SavedSpecification


@dataclass(frozen=True)
class SavedBayesKriging(SavedModel):
    """`random_state` is that of the generator after the `posterior` was drawn."""

    spec: SavedSpecification
    data: pd.DataFrame
    seed: int | None
    neighbors: int | None
    posterior: PosteriorDraws
    random_state: Any

    records = (SavedSpecification, PosteriorDraws, States, Correlation, VariogramModel)

    @classmethod
    def of(cls, model: BayesKrigingModel) -> "SavedBayesKriging":
        """From a fitted model."""
        return cls(
            spec=SavedSpecification.of(model.spec),
            data=model.data,
            seed=model.options.seed,
            neighbors=model.options.neighbors,
            posterior=model.posterior,
            random_state=model.random_state,
        )

    def restore(self, *, estimate_again: bool) -> BayesKrigingModel:
        spec, options = self.spec.restore(), Options(self.seed, self.neighbors)
        if estimate_again:
            return fit_bayes_kriging(spec, self.data, options, is_refit=True)
        return fit_bayes_kriging(spec, self.data, options, self._saved_draws, is_refit=True)

    def _saved_draws(self, samples: Samples, random: np.random.Generator) -> PosteriorDraws:
        """The generator is left as the drawing left it, since the calibration goes on with it."""
        random.bit_generator.state = self.random_state
        return self.posterior

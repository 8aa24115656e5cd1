"""What kriging, cokriging and IDW share: a regression fit that has settled their rows and trend."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import PredictionWarning, TooLargeError, count, warn, which_rows
from spatialreg_env.prediction.predictor import Predictor, Quantity
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.regression.targets import Targets, read_targets
from spatialreg_env.space.sites import Sites, warn_if_far

MOST_SAMPLES = 8000
# Up to this many samples, residuals are whitened with all of them, whatever the neighbourhood.
MOST_WHITENED = 3000


def refuse_too_many(samples: int) -> None:
    """Stop before forming a matrix over all pairs of samples."""
    if samples > MOST_SAMPLES:
        raise TooLargeError(
            f"Using {samples:,} samples at once needs several matrices of {8e-9 * samples**2:.1f} "
            f"GB; {MOST_SAMPLES:,} is the most. Pass neighbors=32, say, to use nearby ones instead."
        )


@dataclass(frozen=True, repr=False, eq=False)
class Interpolator(Predictor):
    """`trend` is the regression, before any spatial correlation."""

    trend: RegressionFit

    @property
    def _quantity(self) -> Quantity:
        return self.trend._quantity

    @property
    def _sites(self) -> Sites | None:
        return self.trend._sites

    @property
    def _data(self) -> pd.DataFrame:
        return self.trend._data

    @property
    def _observed(self) -> pd.Series:
        return self.trend._observed

    def _targets(self, new: pd.DataFrame, *, for_samples: bool = False) -> tuple[Targets, Array]:
        """The new rows, and their coordinates."""
        fit = self.trend
        targets = read_targets(
            fit._spec, fit._sample, fit._design, new, for_samples=for_samples, with_places=True
        )
        assert fit._sites is not None and targets.sites is not None
        places = targets.sites.metric
        warn_if_far(fit._sites.metric, places[targets.usable])
        return targets, places

    @staticmethod
    def _warn_of_unreached(eta: Array, targets: Targets) -> None:
        unreached = targets.table.index[targets.usable[np.isnan(eta[targets.usable])]]
        if len(unreached):
            warn(
                f"No prediction for {count(len(unreached), 'row')} ({which_rows(unreached)}): no "
                "sample lies within the radius, or too few to estimate the trend. They are NaN. "
                "Widen the neighbourhood.",
                PredictionWarning,
            )

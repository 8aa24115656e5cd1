"""What users hold of any fitted model: `predict`, `simulate`, `refit` and `save`."""

import os
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_bool_dtype

from spatialreg_env._common import Facade, Printable
from spatialreg_env.data.rows import align
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, OptionError, choose
from spatialreg_env.prediction.area_means import predict_areas
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import Request, as_table, predict_points
from spatialreg_env.prediction.simulation import DrawRequest, simulate_points, warn_of_gaps
from spatialreg_env.space.geometry import has_geometry, is_points

WrappedModel = TypeVar("WrappedModel", bound=Model, covariant=True)


class Predictor(Facade[WrappedModel], Printable):
    """A predictor is a fitted model that says what a sample at a new place could show.

    Every regression and interpolator is one. It has `predict()`, `simulate()`, `refit()` and
    `save()`, and works in `predict_map`, `cross_validate` and `compare`.
    """

    def refit(self, rows: ArrayLike) -> Self:
        """Fit the same model again to some of its data.

        Parameters
        ----------
        rows
            A boolean mask with a value for each row of the data, or the positions of the rows to
            use.

        Returns
        -------
        Predictor
            A new model of the same kind.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> fit = sre.lm("log(zinc) ~ dist", soil)
        >>> fit.nobs, fit.refit(soil["dist"] < 0.5).nobs
        (155, 139)
        """
        size = len(self._inner.data)
        if isinstance(rows, pd.Series) and is_bool_dtype(rows.dtype):
            aligned = align(rows, self._inner.data.index, "The mask's values", "the data")
            rows = aligned.fillna(False).astype(bool)
        chosen = np.atleast_1d(np.asarray(rows))
        if chosen.dtype.kind in "iu" and len(chosen) == size > 2 and chosen.max() <= 1:
            raise OptionError("rows holds only 0 and 1. For a mask, pass rows.astype(bool).")
        try:
            positions = np.arange(size)[chosen]
        except IndexError:
            raise OptionError(
                f"rows must be a boolean mask of length {size:,}, or row positions below that."
            ) from None
        return type(self)(self._inner.refit(positions))

    def predict(
        self,
        new: pd.DataFrame | None = None,
        *,
        limit: float | None = None,
        interval: float | None = None,
        scale: str = "response",
        grid: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Predict at new points, or predict the mean of each of some polygons.

        Parameters
        ----------
        new
            A table with the model's covariates, and with places if the model needs them. By default
            the samples themselves are predicted.
        limit
            A limit in measured units, whatever `scale` is. It adds `p_exceed`, the probability that
            a new sample there exceeds it.
        interval
            A probability such as 0.9. It adds `lower` and `upper`, between which a new sample falls
            with that probability.
        scale
            It is "response" for measured units, with transforms and `shift` undone, or "link" for
            the scale on which the model is linear.
        grid
            Points with the covariates, over which polygons are averaged. Without it, each polygon
            is filled with points that carry its own columns.

        Returns
        -------
        DataFrame
            It has the index of `new`, with `mean`, `se` (of that mean) and `sd` (of a new sample).
            A row that cannot be predicted is NaN, and is counted in a warning. For polygons every
            column describes the area's mean, and `limit` adds `share_exceed`, the expected share of
            the area over it.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
        >>> fit.predict(sre.datasets.meuse_grid()[:2], limit=500)["p_exceed"].round(1).tolist()
        [0.7, 0.8]
        """
        model: Model = self._inner
        link_scale = choose("scale", scale, ("response", "link")) == "link"
        request = Request.checked(model, limit, interval, link_scale=link_scale)
        new = model.data if new is None else require_frame(new, "new")
        if self._means_areas(new, grid):
            return predict_areas(model.for_areas(), new, grid, request)
        targets = model.read_targets(new, for_samples=request.is_for_samples)
        return as_table(model, targets, request, predict_points(model, targets, request))

    def simulate(
        self, new: pd.DataFrame, draws: int, *, noise: bool = True, seed: int | None = 0
    ) -> pd.DataFrame:
        """Draw possible values at all rows of `new` together, given the samples.

        `predict` describes each place alone. Draws also show how places err together, which is what
        the uncertainty of a total, a maximum or a difference depends on.

        Parameters
        ----------
        new
            Points with the model's covariates, as for `predict`.
        draws
            How many sets of values to draw.
        noise
            If true, the values are those of new samples. If false, they are the underlying level,
            which is the mean of many samples taken at that place.
        seed
            The seed of the random draws. The same seed gives the same result, and None a new one.

        Returns
        -------
        DataFrame
            It has the index of `new`, with a column for each draw, in measured units. A row that
            cannot be predicted is NaN, and is counted in a warning.

        Examples
        --------
        >>> import spatialreg_env as sre
        >>> soil = sre.datasets.meuse()
        >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
        >>> draws = fit.simulate(sre.datasets.meuse_grid()[:10], 2000)
        >>> round(float((draws.max() > 1000).mean()), 1)  # the chance that any sample is over 1000
        0.8
        """
        model: Model = self._inner
        if self._means_areas(require_frame(new, "new"), grid=None):
            raise DataError(
                "simulate() draws at points, and these targets are not points. Fill a polygon "
                "with grid(polygon, cell=…); with noise=False, the mean of each column is then a "
                "draw of the polygon's mean."
            )
        request = DrawRequest.checked(model, draws, noise, seed, rows=len(new))
        targets = model.read_targets(new, for_samples=noise)
        drawn = simulate_points(model, targets, request)
        warn_of_gaps(model, targets, drawn)
        columns = pd.RangeIndex(request.draws, name="draw")
        return pd.DataFrame(drawn.values.T, index=targets.index, columns=columns, copy=False)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the model to one file, which `load` opens in this and every later release.

        The file is written whole or not at all. It holds the table that the model was fitted to,
        with all its columns, so share it only with those who may see the samples.

        Parameters
        ----------
        path
            The file to write, such as "zinc.zip". A model that was saved there is replaced.
        force
            Also replace a file that is no saved model.

        Returns
        -------
        Path
            The file.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import spatialreg_env as sre
        >>> fit = sre.lm("log(zinc) ~ sqrt(dist)", sre.datasets.meuse())
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(pathlib.Path(folder, "zinc.zip")).name
        'zinc.zip'
        """
        from spatialreg_env.prediction.saving import save_model

        if not isinstance(path, str | os.PathLike):
            raise OptionError(f"save() got a {type(path).__name__}. Give the path of a file.")
        path = Path(path).expanduser()
        save_model(self._inner, path, force=force)
        return path

    def _means_areas(self, new: pd.DataFrame, grid: pd.DataFrame | None) -> bool:
        """Polygons are areas to average over, unless the samples are polygons too."""
        has_areas = has_geometry(new) and not is_points(new)
        if grid is not None and not has_areas:
            raise OptionError(
                "grid= is for averaging over polygons, and the targets are not polygons."
            )
        sites = self._inner.sites
        return has_areas and (grid is not None or sites is None or not sites.are_areas)

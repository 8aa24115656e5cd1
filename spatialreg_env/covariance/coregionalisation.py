"""The variogram model of several variables that share one correlation function."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from spatialreg_env._common import Array, Printable
from spatialreg_env.covariance.model import VariogramModel, geometry_text
from spatialreg_env.errors import OptionError


@dataclass(frozen=True, repr=False, eq=False)
class Coregionalization(Printable):
    """A coregionalisation is a variogram model for several variables that share one structure.

    `cokrige` takes it as its `model`. Both matrices must be positive semi-definite, which makes the
    model valid at every set of places.

    Parameters
    ----------
    name
        The kind of model, such as "spherical", "exponential" or "matern". The choices are those of
        `VariogramModel`.
    psill
        The covariance matrix of the spatially correlated parts, with a row and a column for each
        variable.
    range
        The range that the variables share, in the unit of the coordinates.
    nugget
        The covariance matrix of the samples' own noise, which is zero by default.
    shape
        The shape of three models: for "matern" up to 20 (0.5 by default), for "power_exponential"
        up to 2, and for "power" below 2 (both 1 by default).
    angle
        The direction in which `range` holds, in degrees clockwise from north.
    ratio
        The range across that direction over the range along it, above 0 and at most 1.
    notes
        What a fit has to say about the model. Leave it out when you write one yourself.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> model = sre.Coregionalization("spherical", psill=[[0.6, 0.5], [0.5, 0.5]], range=900)
    >>> print(model.margin(1))
    spherical variogram: nugget 0, partial sill 0.5, range 900 (practical range 900)
    """

    name: str
    _: KW_ONLY
    psill: Any
    range: Any = None
    nugget: Any = None
    shape: Any = None
    angle: float = 0.0
    ratio: float = 1.0
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        unit, psill = self._unit, _covariance_matrix("psill", self.psill)
        nugget = _covariance_matrix("nugget", 0 * psill if self.nugget is None else self.nugget)
        if nugget.shape != psill.shape:
            raise OptionError(
                "psill and nugget differ in size. Give each a row and a column per variable."
            )
        settled = {"name": unit.name, "range": unit.range, "shape": unit.shape}
        for key, value in (settled | {"psill": psill, "nugget": nugget}).items():
            object.__setattr__(self, key, value)

    @property
    def _unit(self) -> VariogramModel:
        """The shared structure, with a sill of 1."""
        return VariogramModel(
            self.name,
            psill=1.0,
            range=self.range,
            shape=self.shape,
            angle=self.angle,
            ratio=self.ratio,
        )

    def margin(self, variable: int) -> VariogramModel:
        """Give the variogram of one of the variables.

        Parameters
        ----------
        variable
            The variable's position, counted from 0.

        Returns
        -------
        VariogramModel
            The shared structure, with that variable's partial sill and nugget.
        """
        psill, nugget = self.psill[variable, variable], self.nugget[variable, variable]
        return replace(self._unit, psill=float(psill), nugget=float(nugget))

    def __add__(self, other: object) -> NoReturn:
        raise OptionError(
            "Cokriging takes one structure, so coregionalizations cannot be added. Give one, or "
            "use krige() with a sum of VariogramModels for the variable alone."
        )

    __radd__ = __add__

    def __str__(self) -> str:
        psill = np.array2string(self.psill, precision=4, prefix="partial sill ")
        nugget = np.array2string(self.nugget, precision=4, prefix="nugget       ")
        title = f"{self.name} coregionalization: {geometry_text(self._unit)}"
        return "\n".join([title, f"partial sill {psill}", f"nugget       {nugget}", *self.notes])


def _covariance_matrix(name: str, values: ArrayLike) -> Array:
    try:
        matrix = np.array(values, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    square = matrix.ndim == 2 and len(matrix) == matrix.shape[1] > 0 and np.isfinite(matrix).all()
    if not (square and np.allclose(matrix, matrix.T, rtol=1e-9, atol=0)):
        raise OptionError(
            f"{name} must be a symmetric matrix, with a row and a column per variable."
        )
    sd = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-150))
    if np.linalg.eigvalsh(matrix / np.outer(sd, sd))[0] < -1e-9:
        raise OptionError(
            f"{name} is not positive semi-definite, so the model could give negative variances. "
            "Keep each cross term within the root of the product of its two diagonal terms."
        )
    matrix.flags.writeable = False
    return matrix

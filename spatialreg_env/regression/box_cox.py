"""The Box-Cox λ that maximises the profile likelihood (Box and Cox 1964)."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.families.family import Family
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.numerics.newton import Bounds, Pace
from spatialreg_env.numerics.search import minimise_values
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.regression.engine.fit import fit
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import Penalties

# λ is sought between this and its negative.
BOX_COX_END = 5


def best_box_cox(y: Array, columns: Array, weights: Array, sides: Array | None) -> float:
    """For a linear model on these columns, to two decimals."""
    root = np.sqrt(weights)
    basis = np.linalg.qr(columns * root[:, None])[0]
    # With a geometric mean of 1 the Jacobian drops out.
    scaled = y / np.exp(np.log(y if sides is None else y[sides == 0]).mean())

    def misfit(params: Array) -> float:
        """Minus the profile log-likelihood, up to a constant."""
        z = Transform((("boxcox", float(params[0])),)).forward(scaled)
        if sides is None:
            residuals = root * z - basis @ (basis.T @ (root * z))
            return len(z) / 2 * float(np.log(residuals @ residuals + 1e-300))
        matrix = ModelMatrix(basis / root[:, None])
        deviance = Deviance(Family.named("gaussian"), matrix, z, weights, np.zeros(len(z)))
        return fit(deviance, Penalties.of(matrix, [], []), "ml", sides=sides).criterion

    bounds = Bounds(np.array([-BOX_COX_END]), np.array([BOX_COX_END]))
    starts, pace = [np.zeros(1), np.ones(1)], Pace(longest_step=1.0, least_gain=1e-6)
    # Adding 0 turns −0.0 into 0.
    return round(float(minimise_values(misfit, starts, bounds, pace=pace).params[0]), 2) + 0.0

"""The Box-Cox λ that maximises the profile likelihood (Box and Cox 1964)."""

import numpy as np
from scipy import optimize

from spatialreg_env._common import Array
from spatialreg_env.families.family import Family
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.regression.engine.fit import fit
from spatialreg_env.regression.engine.loss import Deviance
from spatialreg_env.regression.engine.prior import Penalties

# λ is sought between this and its negative.
BOX_COX_END = 5


def best_box_cox(y: Array, columns: Array, weights: Array, censored: Array | None) -> float:
    """For a linear model on these columns, to two decimals."""
    root = np.sqrt(weights)
    basis = np.linalg.qr(columns * root[:, None])[0]
    # With a geometric mean of 1 the Jacobian drops out.
    scaled = y / np.exp(np.log(y if censored is None else y[~censored]).mean())

    def misfit(power: float) -> float:
        z = Transform((("boxcox", power),)).forward(scaled)
        if censored is None:
            return float(np.linalg.norm(root * z - basis @ (basis.T @ (root * z))))
        matrix = ModelMatrix(basis / root[:, None])
        deviance = Deviance(Family.named("gaussian"), matrix, z, weights, np.zeros(len(z)))
        return fit(deviance, Penalties.of(matrix, [], []), "ml", censored=censored).criterion

    return round(float(optimize.minimize_scalar(misfit, bounds=(-BOX_COX_END, BOX_COX_END)).x), 2)

"""Covariances between intervals against a fine average of those between points."""

import numpy as np
import pytest

import spatialreg_env as sre
from spatialreg_env.covariance.in_depth import DepthCovariance, SeparableCovariance

MODEL = sre.VariogramModel(
    "exponential", psill=2, range=30, vertical_range=0.5, angle=40, ratio=0.5
)
# A place, a middle and a thickness: a core of three, a point, a thick layer and an overlap.
POINTS = np.array(
    [
        [0, 0, 0.1, 0.2],
        [0, 0, 0.45, 0.5],
        [0, 0, 1.2, 1],
        [0, 0, 0.3, 0],
        [9, 4, 2, 4],
        [0.5, 0, 0.4, 0.6],
        [20, -7, 30, 0],
    ]
)


def finely_averaged(kind):
    turn = np.radians(MODEL.angle)
    steps = POINTS[:, None, :2] - POINTS[:, :2]
    along, across = steps @ [np.sin(turn), np.cos(turn)], steps @ [np.cos(turn), -np.sin(turn)]
    sideways = (np.hypot(along, across / MODEL.ratio) / MODEL.range)[..., None, None]
    depths = POINTS[:, [2]] + POINTS[:, [3]] * (np.arange(200) - 99.5) / 200
    down = np.abs(depths[:, None, :, None] - depths[None, :, None, :]) / MODEL.vertical_range
    apart = np.hypot(sideways, down) if kind is DepthCovariance else sideways + down
    return MODEL.psill * np.exp(-apart).mean(axis=(2, 3))


# The quadrature overstates a thick interval's own variance by up to 3 % of the sill.
@pytest.mark.parametrize(("kind", "error"), [(DepthCovariance, 0.06), (SeparableCovariance, 4e-4)])
def test_an_interval_is_the_average_over_its_length(kind, error):
    np.testing.assert_allclose(kind(MODEL).among(POINTS), finely_averaged(kind), atol=error)


@pytest.mark.parametrize("kind", [DepthCovariance, SeparableCovariance])
def test_every_way_to_ask_gives_one_valid_covariance(kind):
    covariance = kind(MODEL)
    among = covariance.among(POINTS)
    assert np.linalg.eigvalsh(among)[0] > 0
    np.testing.assert_allclose(covariance.between(POINTS[:2], POINTS), among[:2])
    np.testing.assert_allclose(covariance.paired(POINTS[:, None], POINTS), among)
    np.testing.assert_allclose(covariance.variances(POINTS), among.diagonal())
    np.testing.assert_allclose(covariance.within(POINTS[None])[:, 0], among[np.tril_indices(7, -1)])

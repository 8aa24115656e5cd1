"""The short cut for many targets against plain distances."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from spatialreg_env.prediction.joint_range import SampledGround


@pytest.mark.parametrize(("axes", "distance"), [(2, 0.01), (2, 0.3), (3, 0.3)])
def test_many_targets_are_far_just_where_their_nearest_sample_is(axes, distance):
    random = np.random.default_rng(0)
    samples, targets = random.uniform(size=(30, axes)), random.uniform(-0.6, 1.6, (8000, axes))
    targets[0] = np.nan
    expected = cdist(targets, samples).min(axis=1) > distance
    np.testing.assert_array_equal(SampledGround(samples).is_further(targets, distance), expected)

"""The samples that Bayesian kriging refuses, and those that it takes with a warning."""

from collections.abc import Iterator

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import censored_kinds, suspect_codes
from spatialreg_env.errors import DataError, count
from spatialreg_env.geostat.bayes.censored import rests_on_limits
from spatialreg_env.geostat.bayes.warps import StandardLogs
from spatialreg_env.regression.response import Response
from spatialreg_env.space.sites import place_codes

# Samples and places that are needed. A fold of the smallest survey has fewer, and is let through.
_FEWEST = (8, 4)
_FEWEST_IN_REFIT = (6, 3)
# With fewer samples than this beyond the coefficients, Student's t has hardly a variance.
_FEWEST_SPARE = 5
_OUTLIER_RATIO = 10
_TIED_SHARE = 0.25


def refuse_too_few(response: Response, places: Array, coefficients: int, *, is_refit: bool) -> None:
    """Refuse samples that cannot show how the values vary."""
    size, place_count = len(places), place_codes(places).max() + 1
    fewest_samples, fewest_places = _FEWEST_IN_REFIT if is_refit else _FEWEST
    if size < fewest_samples or place_count < fewest_places:
        raise DataError(
            f"bayes_krige() needs {fewest_samples} or more samples from {fewest_places} or more "
            f"places, and got {count(size, 'distinct sample')} from {count(place_count, 'place')}. "
            "Check the coordinates, or report the samples themselves."
        )
    if size - coefficients < _FEWEST_SPARE:
        raise DataError(
            f"{count(size, 'sample')} are too few for {count(coefficients, 'coefficient')}: "
            f"bayes_krige() needs {_FEWEST_SPARE} more samples than coefficients. Use fewer "
            "covariates, or merge classes."
        )
    is_measured = response.is_measured
    if response.measured.min() == 0:
        is_measured = is_measured & (response.measured > 0)
    distinct = len(np.unique(response.measured[is_measured]))
    if distinct < 2 or is_measured.sum() < coefficients + 2:
        raise DataError(
            f"{response.name} has {count(int(is_measured.sum()), 'value')} other than zeros and "
            f"{censored_kinds(response.side_of_each) or 'non-detects'}, of which {distinct} "
            "differ. That cannot show how it varies. Report the samples themselves, or use a "
            "binomial model of detection."
        )


def doubts(response: Response, fitted_rows: int, logs: StandardLogs, trend: Array) -> Iterator[str]:
    """What the user should look at before relying on the fit."""
    name, detected = response.name, np.sort(response.measured[response.is_measured])
    if copies := len(response.measured) - fitted_rows:
        yield (
            f"Copies count once: {count(copies, 'row')} repeat both the place and the value of "
            "another. If they are true replicates, give their values with more digits."
        )
    if len(codes := suspect_codes(detected)):
        yield (
            f"{name} holds {codes[0]:g}, which looks like a code for no value. It was taken as "
            "measured. If it is a code, make it NaN and fit again."
        )
    highest = detected[-(2 + len(response.measured) // 20) :]
    is_leap = (highest[:-1] > 0) & (highest[1:] > _OUTLIER_RATIO * highest[:-1])
    if logs.scale.has_outliers and is_leap.any():
        below, above = highest[is_leap.argmax() :][:2]
        yield (
            f"Values of {name} from {above:g} up stand far above the next, {below:g}. Every mean "
            "depends on them, and is rough. See that they are no slip of unit or decimal point."
        )
    tied = int((detected == detected[0]).sum())
    if detected[0] != 0 and tied >= max(5, _TIED_SHARE * len(response.measured)):
        yield (
            f"{count(tied, 'sample')} have the lowest value, {detected[0]:g}. If that stands for a "
            f"detection limit, mark them as non-detects in a column {name}_censored; as measured "
            "values they make high ones seem less likely."
        )
    if rests_on_limits(trend, logs.censored).any():
        yield (
            f"Some coefficient rests on {censored_kinds(logs.sides)} alone, as for a class in "
            "which nothing was measured. Predictions for that class are vague; merge it with "
            "another if you can."
        )

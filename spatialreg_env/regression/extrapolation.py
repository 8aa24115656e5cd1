"""The one warning about targets that are unlike the samples, and the mask of the worst of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.data.depths import MIDDLE
from spatialreg_env.data.rows import any_missing
from spatialreg_env.data.table import Column, Labels, date_texts
from spatialreg_env.errors import PredictionWarning, count, some, warn
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.syntax import Name, Node
from spatialreg_env.prediction.joint_range import SampledGround, is_beyond_range, is_outside_jointly
from spatialreg_env.space.sites import Sites, far_targets_text

# Any step beyond a covariate's range is counted, but only this share of the range is distrusted.
_TRUSTED_MARGIN = 0.5


class _Pair(NamedTuple):
    """A variable at the samples and at the targets."""

    samples: Array
    targets: Array


def check_extrapolation(
    nodes: Sequence[Node],
    training: Evaluator,
    evaluator: Evaluator,
    sample_sites: Sites | None,
    target_sites: Sites | None,
) -> Array:
    """Warn of the rows outside the samples' range, and mark those that are far outside it.

    `nodes` are the formula's expressions. `target_sites` is None if the model uses no places.
    """
    size = len(evaluator.table)
    columns, variables = _covariates(nodes, training, evaluator)
    sampled, asked = (sites and sites.depths for sites in (sample_sites, target_sites))
    if sampled and asked:
        # A layer's middle may lie beyond that of every sample, and yet in sampled ground.
        for name in (*sampled.source.names, MIDDLE):
            columns.pop(name, None)
            variables.pop(name, None)
        columns[MIDDLE] = _Pair(np.append(sampled.top, sampled.bottom), asked.middle)
    causes = {
        f"{name} outside {_range_text(name, pair.samples, training)}": is_beyond_range(
            *pair, margin=1e-6
        )
        for name, pair in columns.items()
    }
    is_far, is_outside = np.zeros((2, size), dtype=bool)
    if sampled and asked:
        is_outside |= is_beyond_range(*columns[MIDDLE], margin=_TRUSTED_MARGIN)
    is_counted, _ = any_missing(causes, size)
    for pair in variables.values():
        is_outside |= is_beyond_range(*pair, margin=_TRUSTED_MARGIN)
    blur, advice = [0.0] * len(variables), "If that is most of them, check the units."
    if sample_sites is not None and target_sites is not None:
        ground, places = SampledGround(sample_sites.horizontal), target_sites.horizontal
        is_far = ground.is_further(places, ground.reach)
        causes[f"over {ground.reach:.4g} from the nearest sample"] = is_far
        if astray := int(ground.is_further(places[is_far], ground.width).sum()):
            advice = far_targets_text(astray, ground.width)
        if variables.keys() - set(sample_sites.names or ()):
            # A covariate may follow the coordinates among the samples, and not among the targets.
            # The blur leaves it to the distance above to judge the places by themselves.
            variables["the coordinates"] = _Pair(ground.places, places)
            blur += [ground.reach / 3] * places.shape[1]
    if len(variables) > 1:
        samples, targets = map(np.column_stack, zip(*variables.values(), strict=True))
        is_outside |= is_outside_jointly(samples, targets, np.array(blur))
    causes[f"outside the joint range of {some(variables)}"] = is_outside & ~is_counted & ~is_far
    is_counted, where = any_missing(causes, size)
    if is_counted.any():
        warn(
            f"Extrapolating beyond the fitted range in {is_counted.sum():,} of "
            f"{count(size, 'row')} ({where}). {advice}",
            PredictionWarning,
        )
    return is_far | is_outside


def _range_text(name: str, values: Array, training: Evaluator) -> str:
    ends = np.array([values.min(), values.max()])
    if training.timeline.is_trend(Name(name)):
        return " to ".join(date_texts(training.timeline.times_at(ends)))
    return " to ".join(
        f"{end:.10g}" if name in training.timeline.columns else f"{end:.6g}" for end in ends
    )


def _numbers(name: str, evaluator: Evaluator) -> Column | None:
    """A column as it is stored; or dates as the formula counts them."""
    dates = evaluator.timeline.column_of(Name(name))
    if evaluator.timeline.is_trend(Name(name)):
        return evaluator.numbers(Name(name))
    if dates is not None and dates.is_digits:
        return dates.digits(evaluator.table)
    return evaluator.table.columns.get(name)


def _covariates(
    nodes: Sequence[Node], training: Evaluator, evaluator: Evaluator
) -> tuple[dict[str, _Pair], dict[str, _Pair]]:
    """The numeric columns; and each as the formula first uses it, such as its log."""
    columns: dict[str, _Pair] = {}
    variables: dict[str, _Pair] = {}
    for node in nodes:
        value, names = training.value(node), columns_in(node)
        if isinstance(value, Labels):
            continue
        for name in names:
            fitted, new = _numbers(name, training), _numbers(name, evaluator)
            if name in columns or not (
                isinstance(fitted, np.ndarray) and isinstance(new, np.ndarray)
            ):
                continue
            columns[name] = variables[name] = _Pair(fitted, new)
            if len(names) == 1 and value.ndim == 1:
                variables[name] = _Pair(value, evaluator.numbers(node))
    return columns, variables

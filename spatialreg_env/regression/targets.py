"""New rows for a fitted model: which can be predicted, which are doubtful, and their matrices."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.depths import with_depth_covariates
from spatialreg_env.data.places import (
    find_sites,
    locate,
    reads_geometry_of,
    same_values,
    with_coordinates,
    with_covariate_coordinates,
)
from spatialreg_env.data.rows import any_missing
from spatialreg_env.data.table import Labels, Table, as_numbers, read_table
from spatialreg_env.errors import DataError, PredictionWarning, count, some, warn, which_rows
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.functions import columns_in
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.parametric import level_codes
from spatialreg_env.formula.syntax import Name, Node
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.engine.fit import Solution
from spatialreg_env.regression.extrapolation import check_extrapolation
from spatialreg_env.regression.sample import Sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.meridian import full_turn
from spatialreg_env.space.sites import Sites

AnyTargets = TypeVar("AnyTargets", bound=Targets)


class Block(NamedTuple):
    """Some rows of the targets, by position. `novel_variance` is relative to φ."""

    rows: Array
    matrix: ModelMatrix
    offset: Array
    novel_variance: Array


def blocks_of(
    targets: Targets, design: Design, solution: Solution, width: int = 0
) -> Iterator[Block]:
    """The usable rows in pieces that stay small, even with `width` more numbers per row."""
    for part in chunks(len(targets.usable), solution.prior.penalties.dense_size + width):
        yield block_of(targets, design, solution, targets.usable[part])


def block_of(targets: Targets, design: Design, solution: Solution, rows: Array) -> Block:
    """The matrices of some usable rows."""
    evaluator = design.evaluator(targets.table[rows])
    novel = np.zeros(len(rows))
    for placed, (penalty, params) in zip(design.terms, solution.by_term(), strict=True):
        novel += placed.term.novel_variance(evaluator, penalty, params)
    return Block(rows, design.matrix(evaluator), design.offset(evaluator), novel)


def read_targets(
    spec: Specification,
    sample: Sample,
    design: Design,
    new: pd.DataFrame,
    *,
    for_samples: bool,
    with_places: bool = False,
) -> Targets:
    """Read `new` as the training data were read, and warn about each kind of doubtful row."""
    with_places = with_places or bool(spec.formula.field)
    targets = read_rows(spec, sample, design, new, for_samples=for_samples, with_places=with_places)
    return mark_extrapolated(spec, sample, design, targets, with_places=with_places)


def read_rows(
    spec: Specification,
    sample: Sample,
    design: Design,
    new: pd.DataFrame,
    *,
    for_samples: bool,
    with_places: bool,
) -> Targets:
    """The first half of `read_targets`, for a model that finds the targets' places by itself."""
    weights = _weights(spec, sample, new, for_samples)
    return read_covariates(spec, sample, design, new, weights, with_places=with_places)


def read_covariates(
    spec: Specification,
    sample: Sample,
    design: Design,
    new: pd.DataFrame,
    weights: Array,
    *,
    with_places: bool,
) -> Targets:
    """`read_rows`, for rows whose weights are known or do not matter."""
    formula = spec.formula
    covariates = [name for name in formula.covariates if name in sample.table.columns]
    sites, new = _places(spec, sample, new, needed=with_places)
    # Without its column, every row counts as from a new level of a grouping factor.
    absent = [name for name in formula.groups if name not in new.columns and name not in covariates]
    names = dict.fromkeys(covariates + formula.groups)
    table = read_table(new, [name for name in names if name not in absent])
    missing = table.missing() | {"weights": ~(weights > 0)}
    if sites is not None:
        missing["coordinates"] = sites.missing
    usable = _without_faults(np.arange(len(new)), missing, new.index, "missing values")
    unknown = Labels(np.zeros(len(new), dtype=int), ("",))
    table = Table({**table.columns, **dict.fromkeys(absent, unknown)}, table.index)
    evaluator = design.evaluator(table[usable])
    if len(usable):
        for node in _expressions(spec, design):
            evaluator.value(node)
        usable = _without_faults(usable, evaluator.invalid, new.index, "values that are not finite")
    if len(usable):
        evaluator = design.evaluator(table[usable])
        _warn_of_new_groups(design, evaluator, absent)
        _refuse_other_kinds(spec, sample, design, evaluator)
    return Targets(table, usable, weights, sites, np.zeros(len(new), dtype=bool))


def mark_extrapolated(
    spec: Specification, sample: Sample, design: Design, targets: AnyTargets, *, with_places: bool
) -> AnyTargets:
    """The second half: warn of the rows outside the samples' range, and mark the worst."""
    usable, known = targets.usable, sample.sites
    if len(usable) == 0:
        return targets
    evaluator = design.evaluator(targets.table[usable])
    sites = None
    if with_places and targets.sites is not None:
        sites = targets.sites[usable]
    elif known is not None and known.names and set(known.names) <= set(spec.formula.covariates):
        sites = known.at(np.column_stack([evaluator.numbers(Name(name)) for name in known.names]))
    nodes = _expressions(spec, design, offsets=False)
    is_extrapolated = np.zeros(len(targets), dtype=bool)
    is_extrapolated[usable] = check_extrapolation(
        nodes, design.evaluator(sample.table), evaluator, known, sites
    )
    return replace(targets, is_extrapolated=is_extrapolated)


def warn_of_overdispersion(spec: Specification, scale: float) -> None:
    """PQL estimates a scale for counts, for which their distribution has no place."""
    if not spec.family.has_scale and scale > 1.25:
        warn(
            f"The counts vary {scale:.1f} times as much as the {spec.family.name} family "
            "allows, which intervals and probabilities leave out: they are too sure. Use "
            "method='ml' with a random intercept per row.",
            PredictionWarning,
        )


def _without_faults(rows: Array, faults: dict[str, Array], index: pd.Index, cause: str) -> Array:
    """The rows that have none of the faults, with a warning that counts the others."""
    lacking, where = any_missing(faults, len(rows))
    if lacking.any():
        warn(
            f"No prediction for {count(int(lacking.sum()), 'row')} with {cause} ({where}; "
            f"{which_rows(index[rows[lacking]])}). They are NaN.",
            PredictionWarning,
        )
    return rows[~lacking]


def _expressions(spec: Specification, design: Design, *, offsets: bool = True) -> list[Node]:
    """Everything that the right side of the formula computes from columns, but for groups."""
    formula = spec.formula
    nodes = list(formula.fixed.variables)
    if offsets:
        nodes += formula.offsets
    for placed in design.terms:
        if isinstance(placed.term, Smooth):
            nodes += placed.term.variables
            if placed.term.options.by is not None:
                nodes.append(placed.term.options.by)
    for bar in formula.bars:
        nodes += bar.effects.variables
    return list(dict.fromkeys(nodes))


def _places(
    spec: Specification, sample: Sample, new: pd.DataFrame, *, needed: bool
) -> tuple[Sites | None, pd.DataFrame]:
    """The targets' places if anything uses them, and `new` with its coordinate columns filled."""
    known = sample.sites
    if known is None:
        return None, new
    used = [name for name in known.names or () if name in spec.formula.covariates]
    _refuse_stale_coordinates(spec, known, new)
    is_sample = new is sample.data
    if known.depths is not None:
        new = with_depth_covariates(
            new, known.depths.source, [*spec.formula.covariates, *spec.formula.groups]
        )
    if is_sample:
        sites = known.spread(sample.rows.used)
        return sites if needed else None, with_covariate_coordinates(new, sites, used)
    has_columns = set(used) <= set(new.columns)
    from_geometry = reads_geometry_of(known, new)
    from_points = from_geometry and (not has_columns or is_points(new))
    if not (needed or (used and from_points)):
        return None, with_covariate_coordinates(new, known, used) if has_columns else new
    sites = locate(known, new, centroids=known.are_areas)
    if used and from_geometry and has_columns and new.crs == known.crs:
        _warn_if_columns_disagree(new, sites, used)
    return sites, with_coordinates(new, sites)


def _warn_if_columns_disagree(new: pd.DataFrame, sites: Sites, used: list[str]) -> None:
    columns = read_table(new, used).columns
    turns = full_turn(sites.crs), None
    agreements = (
        same_values(as_numbers(columns[name], name, new.index), of_geometry, turn=turn)
        for name, of_geometry, turn in zip(sites.names or (), sites.xy.T, turns, strict=True)
        if name in used
    )
    if not all(agreements):
        warn(
            f"The targets' columns {' and '.join(used)} disagree with their geometry, and "
            "the geometry was used. Drop one of the two.",
            PredictionWarning,
        )


def _refuse_stale_coordinates(spec: Specification, known: Sites, new: pd.DataFrame) -> None:
    """After to_crs() the columns x and y stay behind, while a grid brings them in the new CRS."""
    suspects = {"x", "y"} & set(spec.formula.covariates)
    if known.names is not None or not suspects or not has_geometry(new) or new.crs != known.crs:
        return
    new_sites = find_sites(new, None, None)
    if new_sites is not None and suspects & set(new_sites.names or ()) & set(new.columns):
        raise DataError(
            "The targets' x and y are their coordinates, but the samples' x and y differ from "
            "their geometry, as they do after to_crs(). Drop those columns from the samples, and "
            "fit again."
        )


def _refuse_other_kinds(
    spec: Specification, sample: Sample, design: Design, evaluator: Evaluator
) -> None:
    """Refuse unseen levels of a fixed factor, and text where the samples had numbers."""
    factors = dict(design.parametric.levels)
    for placed in design.terms:
        term = placed.term
        if isinstance(term, Smooth) and term.options.by is not None and term.by_levels:
            factors[term.options.by] = term.by_levels
    for node, levels in factors.items():
        level_codes(node, levels, evaluator)
    training = design.evaluator(sample.table)
    for node in _expressions(spec, design):
        if not isinstance(training.value(node), Labels):
            as_numbers(evaluator.value(node), str(node), evaluator.table.index)


def _warn_of_new_groups(design: Design, evaluator: Evaluator, absent: list[str]) -> None:
    terms = [placed.term for placed in design.terms]
    by_group = {term.group_name: term for term in terms if isinstance(term, RandomEffect)}
    for name, term in by_group.items():
        unseen = term.codes(evaluator) < 0
        if not unseen.any():
            continue
        lacking = [column for node in term.group for column in columns_in(node) if column in absent]
        rows = which_rows(evaluator.table.index[unseen])
        cause = f"there is no column {some(lacking)}" if lacking else rows
        warn(
            f"Taking {count(int(unseen.sum()), 'row')} as from a new level of {name} ({cause}): "
            "its effect is 0, and the variance between levels is added to the error.",
            PredictionWarning,
        )


def _weights(spec: Specification, sample: Sample, new: pd.DataFrame, for_samples: bool) -> Array:
    """The prior weight of each new sample; for the binomial family, its trials."""
    response, column = sample.response, spec.weights_column
    fitted = response.trials if spec.family.distribution.discrete else response.weights
    if (fitted == 1).all():
        return np.ones(len(new))
    if sample.is_data(new):
        return np.nan_to_num(sample.rows.spread(fitted), nan=1)
    source = "weights='column'"
    if sample.form.failures is not None:
        source = "cbind()"
        if (trials := _trials(sample.form.measured, sample.form.failures, new)) is not None:
            return trials
    elif column is not None and column in new.columns:
        return as_numbers(read_table(new, [column]).columns[column], column, new.index)
    if for_samples or spec.family.has_scale:
        warn(
            "The fit has weights or trials, and the new rows have none, so sd, intervals and "
            "probabilities are for a sample of weight 1 (one trial). To change that, give the "
            f"new rows the columns of {source}.",
            PredictionWarning,
        )
    return np.ones(len(new))


def _trials(successes: Node, failures: Node, new: pd.DataFrame) -> Array | None:
    """successes + failures, if `new` settles it: cbind(k, n − k) needs n alone."""
    names = list(dict.fromkeys(columns_in(successes) + columns_in(failures)))
    table = read_table(new, [name for name in names if name in new.columns])
    # A total that is the same with 0 and with 1 in place of what is missing does not depend on it.
    totals = []
    for filler in (0.0, 1.0):
        columns = {name: np.full(len(new), filler) for name in names}
        for name, column in table.columns.items():
            columns[name] = np.nan_to_num(as_numbers(column, name, new.index), nan=filler)
        evaluator = Evaluator(Table(columns, new.index), training=False)
        totals.append(evaluator.numbers(successes) + evaluator.numbers(failures))
    settled = totals[0] == totals[1]
    return np.where(settled, totals[0], np.nan) if settled.any() else None

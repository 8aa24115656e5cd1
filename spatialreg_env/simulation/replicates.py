"""Synthetic samples at the same sites, and one model's estimates from each."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env.errors import SpatialRegError
from spatialreg_env.formula.syntax import Name
from spatialreg_env.regression.engine.fit_stack import can_stack, fit_stack
from spatialreg_env.regression.fitting import fit_model, set_up
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import Specification


@dataclass(frozen=True)
class Replicates:
    """`drawn` has the response and the random covariates, with a row for each replicate."""

    sites: pd.DataFrame
    drawn: Mapping[str, Array]

    def __len__(self) -> int:
        return len(self.drawn["response"])

    def __getitem__(self, i: int) -> pd.DataFrame:
        return self.sites.assign(**{name: values[i] for name, values in self.drawn.items()})

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (self[i] for i in range(len(self)))

    def estimates(self, spec: Specification, names: list[str]) -> tuple[Array, list[str]]:
        """Some coefficients in each replicate, NaN where the fit failed; and why it did."""
        estimates, causes = np.full((len(self), len(names)), np.nan), []
        with contextlib.suppress(SpatialRegError, np.linalg.LinAlgError):
            self._fit_together(spec, names, estimates)
        for i in np.flatnonzero(np.isnan(estimates[:, 0])).tolist():
            try:
                fit = fit_model(spec, self[i])
            except SpatialRegError as error:
                causes.append(str(error))
                continue
            if fit.converged:
                estimates[i] = fit.params[names]
            else:
                causes.append("the fit did not converge.")
        return estimates, causes

    def _fit_together(self, spec: Specification, names: list[str], estimates: Array) -> None:
        """The design is learnt from the first, and only its random columns are exchanged."""
        random = [name for name in self.drawn if name != "response"]
        if not shares_design(spec, random):
            return
        first = read_sample(spec, self[0])
        design, deviance, penalties = set_up(spec, first)
        if not (can_stack(deviance, penalties) and first.rows.used.all()):
            return
        place, shared = design.parametric.names.index, deviance.matrix.dense
        for part in chunks(len(self), shared.shape[1] * max(shared.shape), 600_000):
            y = self.drawn["response"][part] - deviance.offset
            columns = np.tile(shared, (len(y), 1, 1))
            for name in random:
                change = self.drawn[name][part] - self.drawn[name][0]
                columns[:, :, : design.free_size] += (
                    change[:, :, None] * design.whitening[place(name)]
                )
            coef, converged = fit_stack(deviance, penalties, spec.method or "ml", columns, y)
            named = coef[:, : design.free_size] @ design.whitening[list(map(place, names))].T
            estimates[part] = np.where(converged[:, None], named, np.nan)


def shares_design(spec: Specification, random: Sequence[str]) -> bool:
    """Whether the `random` covariates are plain linear terms, beside smooths and intercepts."""
    formula, plain = spec.formula, [(Name(name),) for name in random]
    rest = tuple(term for term in formula.fixed.products if term not in plain)
    others = replace(formula, fixed=replace(formula.fixed, products=rest))
    if (
        spec.engine == "pygam"
        or formula.field
        or any(bar.is_car or bar.effects.products for bar in formula.bars)
    ):
        return False
    return not {"response", *random} & {*others.covariates, *others.groups}

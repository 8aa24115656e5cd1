"""Replicates fitted together give what each gives alone."""

import numpy as np
import pytest

from spatialreg_env.formula.syntax import Name
from spatialreg_env.regression.fitting import fit_model
from spatialreg_env.simulation import replicates
from spatialreg_env.simulation.experiment import Experiment
from spatialreg_env.simulation.inputs import METHODS
from spatialreg_env.simulation.treatment import Treatment
from tests.support import quiet

TREATMENT = Treatment("gamma", "sar", "W", 0.9)


def check(experiment, count, monkeypatch):
    """How many fits were made alone."""
    samples, names, alone = (
        experiment.simulate(TREATMENT, range(count)),
        list(experiment.reported),
        [],
    )
    monkeypatch.setattr(replicates, "fit_model", lambda *args: alone.append(1) or fit_model(*args))
    for spec in experiment.models.values():
        with quiet():
            expected = [fit_model(spec, data).params[names] for data in samples]
            np.testing.assert_allclose(samples.estimates(spec, names)[0], expected, rtol=1e-7)
    return len(alone)


def test_the_four_models(monkeypatch):
    experiment = Experiment.of(list(METHODS))
    assert check(experiment, 15, monkeypatch) == 0


@pytest.mark.parametrize(
    ("terms", "alone"),
    [
        ("te(x, y, k=4) + C(soil) + offset(dist)", 0),
        ("s(dist) + (1 | ffreq)", 0),
        ("s(dist) + elev:`wet days`", 3),
        ("s(dist, by=`wet days`) + s(x)", 3),
        ("s(dist) + (elev | ffreq)", 3),
    ],
)
def test_own_formulas(terms, alone, meuse, monkeypatch):
    model = "gamm" if "|" in terms else "gam"
    formulas = {model: f"response ~ elev + {Name('wet days')} + {terms}"}
    truth = {"elev": 1, "wet days": 2}
    experiment = Experiment.of([model], sites=meuse, coefficients=truth, formulas=formulas)
    assert check(experiment, 3, monkeypatch) == alone


def test_a_stack_that_breaks_down_is_fitted_one_by_one(monkeypatch):
    def broken(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(replicates, "fit_stack", broken)
    experiment = Experiment.of(["gam"])
    assert check(experiment, 3, monkeypatch) == 3

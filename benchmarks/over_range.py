"""Over-range values on synthetic fields: python -m benchmarks.over_range [surveys]"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import synthetic_field

SAMPLES, NEW = 120, 100
MODELS = {
    "field()": partial(sre.lm, "log(z) ~ a + field()", coords=("x", "y")),
    "bayes_krige": partial(sre.bayes_krige, "z ~ a", coords=("x", "y")),
}


def trials(seed: int) -> Iterator[dict[str, object]]:
    """Each model's predictions of new samples, when the highest fifth of a survey is over range."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(size=(SAMPLES + NEW, 2)), columns=["x", "y"])
    data["a"] = random.normal(0, 0.6, len(data))
    field = synthetic_field(random, data[["x", "y"]], 0.5, 0.15)
    data["z"] = np.exp(data.a + field + random.normal(0, 0.4, len(data)))
    seen, new = data[:SAMPLES], data[SAMPLES:]
    top = seen.z.quantile(0.8)
    at_top = seen.assign(z=seen.z.clip(upper=top))
    tables = {"censored": at_top.assign(z_over_range=seen.z > top), "taken at the top": at_top}
    for name, fit in MODELS.items():
        for treatment, table in tables.items():
            predicted = fit(table).predict(new, interval=0.9)
            yield {
                "model": name,
                "treatment": treatment,
                "error of mean": 100 * (predicted["mean"].mean() / new.z.mean() - 1),
                "covered": 100 * new.z.between(predicted["lower"], predicted["upper"]).mean(),
                "above upper": 100 * (new.z > predicted["upper"]).mean(),
            }


def main(surveys: str = "30") -> None:
    """Print the mean figures, in percent."""
    warnings.simplefilter("ignore")
    table = pd.DataFrame([row for seed in range(int(surveys)) for row in trials(seed)])
    print(table.groupby(["model", "treatment"]).mean().round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])

"""An assessment's figures layer by layer."""

import numpy as np
import pandas as pd

from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.measured import exceeds


def layers_table(conclusion: Conclusion) -> pd.DataFrame:
    """A row for each layer and a last one for "all": the samples whose middle is in it, its
    predicted mean, and with a limit the columns of `exceedance_volume`.
    """
    survey, name, risk = conclusion.survey, conclusion.name, conclusion.map
    assert survey.layering is not None
    edges, samples = survey.layering.edges, survey.samples(name)
    layer = survey.layering.layer_of_rows[survey.usable(name)]

    def counted(is_counted: np.ndarray) -> np.ndarray:
        counts = np.bincount(layer[is_counted & (layer >= 0)], minlength=len(edges) - 1)
        return np.append(counts, counts.sum())

    table = pd.DataFrame(
        {
            "top": np.append(edges[:-1], edges[0]),
            "bottom": np.append(edges[1:], edges[-1]),
            "samples": counted(layer >= 0),
            "mean": np.append(risk["mean"].mean(["y", "x"]), conclusion.mean_of("mean")),
        },
        index=pd.Index([*range(1, len(edges)), "all"], name="layer"),
    )
    if conclusion.volume is None:
        return table
    is_over = exceeds(samples, name, survey.limits[name])
    table.insert(3, "samples_over", counted(is_over))
    # A layer that could not be mapped at all has no volume.
    is_mapped = np.append(risk["mean"].count(["y", "x"]) > 0, True)
    sums = pd.concat([conclusion.volume.table, conclusion.volume.overall.to_frame().T])
    return table.join(sums.drop(columns=["top", "bottom"]).set_axis(table.index[is_mapped]))

"""What depth and raster covariates gain on real surveys, when whole cores are left out.

python -m benchmarks.depth_gains

The folder that SPATIALREG_EXTERNAL names must hold these, which are not shipped:

- cook_farm/: cookfarm_profiles.csv and six GeoTIFFs (Gasch et al. 2015, through R's GSIF).
- tellus/: tellus_dublin_shallow.xlsx and tellus_dublin_deeper.xlsx. They contain Irish Public
  Sector Data (Geological Survey Ireland), licensed under CC BY 4.0.
- bangladesh/: bangladesh_wells.csv (DPHE and British Geological Survey, 2000).
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import quiet

FOLDER = Path(os.environ.get("SPATIALREG_EXTERNAL", "."))
FOLDS = 5
RASTERS = ("DEM", "TWI", "NDRE_M", "Cook_fall_ECa", "Cook_spr_ECa", "MUSYM")


def cook_farm() -> pd.DataFrame:
    """The horizons that have a pH and every covariate."""
    soil = sre.read_samples(FOLDER / "cook_farm/cookfarm_profiles.csv", crs=26911)
    soil = sre.sample_rasters(soil, {name: FOLDER / f"cook_farm/{name}.tif" for name in RASTERS})
    return soil.dropna(subset=["PHIHOX", *RASTERS])


def dublin() -> pd.DataFrame:
    """The survey takes its two samples from 5 to 20 cm, and from 35 to 50 cm."""
    layers = []
    for name, sheet, top in [
        ("shallow", "670xxxA-671xxxA", 0.05),
        ("deeper", "670xxxS-671xxxS", 0.35),
    ]:
        path = FOLDER / f"tellus/tellus_dublin_{name}.xlsx"
        layer = sre.read_samples(path, sheet=sheet, crs=2157, columns=["Pb_mgkg_ICPar"])
        layers.append(layer.assign(top=top, bottom=top + 0.15))
    return pd.concat(layers, ignore_index=True).rename(columns={"Pb_mgkg_ICPar": "Pb"})


def report(survey: str, data: pd.DataFrame, limit: float, models: dict[str, tuple]) -> None:
    """A row for each model, from the same folds, in which every model is fitted anew."""
    cores = pd.factorize(data.geometry.to_wkb())[0]
    folds = (np.random.default_rng(0).permutation(cores.max() + 1) % FOLDS)[cores]
    for label, (formula, depth) in models.items():
        scores = sre.cross_validate(
            sre.bayes_krige(formula, data, depth=depth), folds=folds, limit=limit
        )
        figures = f"{scores.crps:.3g} | {scores.brier:.4f} | {100 * scores.coverage:.1f} %"
        print(f"| {survey} | {label} | {figures} |", flush=True)
        survey = ""


if __name__ == "__main__":
    print("| Survey and limit | Model | CRPS | Brier score | 90 % intervals held |")
    print("|---|---|---|---|---|")
    with quiet():
        horizons = ("UHDICM", "LHDICM")
        models = {
            "Without depth": ("PHIHOX ~ 1", None),
            "With depth": ("PHIHOX ~ 1", horizons),
            "With depth and six rasters": (f"PHIHOX ~ {' + '.join(RASTERS)}", horizons),
        }
        report("Cook Farm, pH 6", cook_farm(), 6, models)
        models = {"Without depth": ("Pb ~ 1", None), "With depth": ("Pb ~ 1", ("top", "bottom"))}
        report("Dublin, 100 mg/kg of lead", dublin(), 100, models)
        wells = sre.read_samples(FOLDER / "bangladesh/bangladesh_wells.csv", crs=4326)
        models = {"Without depth": ("As ~ 1", None), "With depth": ("As ~ 1", "WELL_DEPTH")}
        report("Bangladesh, 50 µg/l of arsenic", wells.dropna(subset="WELL_DEPTH"), 50, models)

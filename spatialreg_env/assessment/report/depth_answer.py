"""What the answer says of a survey with depths: how much ground, how deep, and how heavy."""

import numpy as np
import pandas as pd

from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.layers_table import layers_table
from spatialreg_env.assessment.report.tables import PageTable
from spatialreg_env.assessment.report.wording import depth_range, estimate, limit_of, whole_of
from spatialreg_env.mapping.exceedance_volume import ExceedanceVolume

# With a greater share of the deepest layer over the limit, the bottom has not been found.
_CLEAN_ENOUGH = 0.05
_LEAST_AMOUNT = 0.01


def volume_over(conclusion: Conclusion, volume: ExceedanceVolume) -> str:
    """The volume of ground over the limit; or, for wells, its share."""
    overall = volume.overall
    fields = {
        "name": conclusion.name,
        "limit": limit_of(conclusion),
        "share": percent(volume.share),
        "depths": depth_range(conclusion, overall["top"], overall["bottom"]),
    }
    if conclusion.survey.is_aquifer:
        # A thick, clean layer beneath most wells would otherwise hide the one that they draw on.
        table = volume.table
        worst = table.iloc[int(np.argmax(table["volume"] / table["total"]))]
        return say(
            "{name} in the water is expected to exceed {limit} in {share} of the aquifer's ground "
            "at a depth of {depths} (90 % interval: {lower} to {upper}), and in {most} of its "
            "worst layer, at {layer}.",
            lower=percent(volume.lower / volume.total),
            upper=percent(volume.upper / volume.total),
            most=percent(worst["volume"] / worst["total"]),
            layer=depth_range(conclusion, worst["top"], worst["bottom"]),
            **fields,
        )
    text = say(
        "{name} is expected to exceed {limit} in {share} of the volume of {whole} at a depth of "
        "{depths}: {volume} of {total} (90 % interval: {lower} to {upper}).",
        whole=whole_of(conclusion),
        volume=volume_text(volume, volume.volume),
        total=volume_text(volume, volume.total),
        lower=volume_text(volume, volume.lower),
        upper=volume_text(volume, volume.upper),
        **fields,
    )
    if "soil_mass" not in overall:
        return text
    return f"{text} {say('That is {tonnes} t of soil.', tonnes=_amount(overall['soil_mass']))}"


def volume_text(volume: ExceedanceVolume, amount: float) -> str:
    """An amount of ground, in the unit of the `volume`."""
    return f"{_amount(amount)} {volume.unit or say('cubic units')}"


def _amount(amount: float) -> str:
    """A volume, or tonnes of soil."""
    return f"<{_LEAST_AMOUNT}" if 0 < amount < _LEAST_AMOUNT else figure(amount)


def is_open_below(volume: ExceedanceVolume) -> bool:
    """Whether the contamination reaches the deepest layer that was mapped."""
    deepest = volume.table.iloc[-1]
    return bool(deepest["volume"] > _CLEAN_ENOUGH * deepest["total"])


def layers_over_on_average(conclusion: Conclusion) -> list[str]:
    """Each layer whose own mean is over the limit, with that mean. There is none in a plain map."""
    if conclusion.map.sizes.get("depth", 1) == 1:
        return []
    layers = layers_table(conclusion).drop(index="all")
    layers = layers.loc[layers["mean"] > conclusion.limit, ["top", "bottom", "mean"]]
    return [
        f"{depth_range(conclusion, top, bottom)} ({estimate(conclusion, mean)})"
        for top, bottom, mean in layers.itertuples(index=False)
    ]


def how_deep(conclusion: Conclusion, volume: ExceedanceVolume) -> str:
    """The share of each layer that is over the limit."""
    table = volume.table
    shares = (table["volume"] / table["total"]).to_numpy()
    layers = [
        say(
            "{share} at {depths}", share=percent(share), depths=depth_range(conclusion, top, bottom)
        )
        for share, top, bottom in zip(shares, table["top"], table["bottom"], strict=True)
    ]
    text = say(
        "The share of each layer that is expected to exceed the limit is {layers}.",
        layers="; ".join(layers),
    )
    if conclusion.survey.is_aquifer:
        meaning = say(
            "These are shares of ground, and not of the water or of the wells. A place counts in a "
            "layer if a well that drew on the whole layer would be over the limit."
        )
    else:
        meaning = say(
            "A place counts in a layer if a sample through the whole layer would be over the limit."
        )
    return f"{text} {meaning}"


def masses(conclusion: Conclusion, volume: ExceedanceVolume) -> str:
    """The tonnes of soil, and the contaminant in them if its unit is a share of the soil's mass."""
    overall, density = volume.overall, conclusion.survey.density
    text = say(
        "The soil over the limit weighs {tonnes} t, at a dry density of {density}.",
        tonnes=_with_interval(overall, "soil_mass"),
        density=f"{figure(density, 6)} t/m³"
        if isinstance(density, int | float)
        else say("the grid's column {name}", name=density),
    )
    if "contaminant_mass" in overall:
        contaminant = say(
            "It holds {over} {unit} of {name}, and all the mapped soil holds {whole} {unit}.",
            over=_with_interval(overall, "contaminant_mass_over"),
            whole=_with_interval(overall, "contaminant_mass"),
            unit=_mass_unit(conclusion, volume),
            name=conclusion.name,
        )
    else:
        contaminant = say(
            "The unit of {name} is no share of the dry soil's mass, so its own mass is not given.",
            name=conclusion.name,
        )
    return f"{text} {contaminant} {say('The brackets hold 90 % intervals.')}"


def _mass_unit(conclusion: Conclusion, volume: ExceedanceVolume) -> str | None:
    return volume.mass_unit if "unit" in conclusion.map.attrs else say("t × its unit")


def _with_interval(row: pd.Series, name: str) -> str:
    prefix = "" if name == "volume" else f"{name}_"
    text_of = figure if name.startswith("contaminant") else _amount
    value, lower, upper = (text_of(row[key]) for key in (name, f"{prefix}lower", f"{prefix}upper"))
    return f"{value} ({lower} – {upper})"


def by_layer(conclusion: Conclusion) -> PageTable | None:
    """A row for each layer, and one for all of them. There is none without depths."""
    if conclusion.survey.layering is None:
        return None
    table, volume = layers_table(conclusion), conclusion.volume
    rows = [row for _, row in table.iterrows()]
    depths = [depth_range(conclusion, row["top"], row["bottom"]) for row in rows[:-1]]
    columns = {say("Depth"): [*depths, say("All layers")]}
    if volume is None:
        columns[say("Samples")] = [f"{row['samples']:.0f}" for row in rows]
        columns[say("Predicted mean")] = [estimate(conclusion, row["mean"]) for row in rows]
    else:
        columns[say("Samples over")] = [
            f"{row['samples_over']:.0f} / {row['samples']:.0f}" for row in rows
        ]
        columns[say("Share over")] = [_share(row, conclusion.survey.is_aquifer) for row in rows]
        titles = {
            "volume": say("Volume over, {unit}", unit=volume.unit or say("cubic units")),
            "soil_mass": say("Soil over, t"),
            "contaminant_mass": say(
                "{name} in all soil, {unit}",
                name=conclusion.name,
                unit=_mass_unit(conclusion, volume),
            ),
        }
        for name, title in titles.items():
            if name in table and not conclusion.survey.is_aquifer:
                columns[title] = [_with_interval(row, name) for row in rows]
    return PageTable(list(columns), [list(cells) for cells in zip(*columns.values(), strict=True)])


def _share(row: pd.Series, with_interval: bool) -> str:
    share, lower, upper = (percent(row[key] / row["total"]) for key in ("volume", "lower", "upper"))
    return f"{share} ({lower} – {upper})" if with_interval else share

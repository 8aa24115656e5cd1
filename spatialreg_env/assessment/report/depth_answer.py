"""What the answer says of a survey with depths: how much ground, how deep, and how heavy."""

import numpy as np
import pandas as pd

from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.layers_table import layers_table
from spatialreg_env.assessment.report.tables import PageTable
from spatialreg_env.assessment.report.wording import concentration, depth_range
from spatialreg_env.mapping.exceedance_volume import ExceedanceVolume

# With a greater share of the deepest layer over the limit, the bottom has not been found.
_CLEAN_ENOUGH = 0.05


def volume_headline(conclusion: Conclusion, volume: ExceedanceVolume, limit: float) -> str:
    """The volume of ground over the limit; or, for wells, its share."""
    overall = volume.overall
    fields = {
        "name": conclusion.name,
        "limit": concentration(conclusion, limit, digits=10),
        "share": percent(volume.share),
        "depths": depth_range(conclusion, overall["top"], overall["bottom"]),
    }
    if conclusion.survey.is_aquifer:
        # A thick, clean layer beneath most wells would otherwise hide the one that they draw on.
        table = volume.table
        worst = table.iloc[int(np.argmax(table["volume"] / table["total"]))]
        return say(
            "{name} in the water is expected to exceed {limit} in {share} of the aquifer's ground "
            "at a depth of {depths}, and in {most} of its worst layer, at {layer}.",
            most=percent(worst["volume"] / worst["total"]),
            layer=depth_range(conclusion, worst["top"], worst["bottom"]),
            **fields,
        )
    headline = say(
        "{name} is expected to exceed {limit} in {share} of the ground at a depth of {depths}: "
        "about {volume} of {total}.",
        volume=_volume(volume, volume.volume),
        total=_volume(volume, volume.total),
        **fields,
    )
    if "soil_mass" not in overall:
        return headline
    tonnes = say("That is about {tonnes} t of soil.", tonnes=figure(overall["soil_mass"]))
    return f"{headline} {tonnes}"


def _volume(volume: ExceedanceVolume, amount: float) -> str:
    return f"{figure(amount)} {volume.unit or say('cubic units')}"


def volume_certainty(conclusion: Conclusion, volume: ExceedanceVolume) -> str:
    """The interval of the headline's figure, and what that figure counts."""
    if conclusion.survey.is_aquifer:
        return say(
            "With 90 % probability, that share lies between {lower} and {upper}. It is a share of "
            "ground, and not of the water or of the wells. A place counts in a layer if a well "
            "that drew on the whole layer would be over the limit.",
            lower=percent(volume.lower / volume.total),
            upper=percent(volume.upper / volume.total),
        )
    return say(
        "With 90 % probability, that volume lies between {lower} and {upper}. A place counts in a "
        "layer if a sample through the whole layer would be over the limit.",
        lower=_volume(volume, volume.lower),
        upper=_volume(volume, volume.upper),
    )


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
    text = say("The share of each layer over the limit is {layers}.", layers="; ".join(layers))
    if shares[-1] > _CLEAN_ENOUGH:
        text += " " + say("The deepest layer is not clean, so there may be more beneath it.")
    return text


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
    # Digits that are far finer than the upper end would only clutter.
    upper = row[f"{prefix}upper"]
    decimals = 3 - int(np.floor(np.log10(upper))) if upper > 0 else 0
    value, lower = (round(row[key], decimals) + 0.0 for key in (name, f"{prefix}lower"))
    return f"{figure(value)} ({figure(lower)} – {figure(upper)})"


def by_layer(conclusion: Conclusion) -> PageTable | None:
    """A row for each layer, and one for all of them. There is none without depths."""
    if conclusion.survey.layering is None:
        return None
    table, volume = layers_table(conclusion), conclusion.volume
    rows = [row for _, row in table.iterrows()]
    depths = [depth_range(conclusion, row["top"], row["bottom"]) for row in rows[:-1]]
    columns = {say("Depth"): [*depths, say("All")]}
    if volume is None:
        columns[say("Samples")] = [f"{row['samples']:.0f}" for row in rows]
        columns[say("Predicted mean")] = [concentration(conclusion, row["mean"]) for row in rows]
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

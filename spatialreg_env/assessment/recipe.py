"""The lines of Python that repeat an assessment, and the inputs that must be kept for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Recipe:
    """`inputs` has the lines that read samples, boundary and grid, if they came from files.
    Otherwise the `objects` themselves are saved beside the report.
    """

    value: str | list[str]
    arguments: Mapping[str, Any]
    objects: Mapping[str, Any]
    inputs: Mapping[str, str] = field(default_factory=dict)
    source: str | None = None

    @property
    def saved(self) -> dict[str, Any]:
        """The objects that no file holds yet, by the name of the file that will."""
        pairs = self.objects.items()
        return {f"input_{name}.parquet": own for name, own in pairs if name not in self.inputs}

    def lines(self, language: str) -> list[str]:
        """The script."""
        lines = ["import spatialreg_env as sre", ""]
        lines[:0] = ["import geopandas"] * bool(self.saved)
        for name in self.objects:
            lines.append(
                self.inputs.get(name, f"{name} = geopandas.read_parquet('input_{name}.parquet')")
            )
        if "samples" not in self.inputs:
            lines.append(f"samples.attrs = {dict(self.objects['samples'].attrs)!r}")
        areas = "".join(f", {name}={name}" for name in self.objects if name != "samples")
        return [
            *lines,
            f"result = sre.assess(samples, {self.value!r}{keywords(self.arguments)}{areas})",
            f"result.save('report_again', lang={language!r})",
        ]


def keywords(arguments: Mapping[str, Any]) -> str:
    """', name=value' for each argument."""
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in arguments.items()}
    return "".join(f", {name}={value!r}" for name, value in plain.items())

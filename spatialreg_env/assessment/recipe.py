"""The lines of Python that repeat an assessment, and the inputs that must be kept for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from geopandas import GeoDataFrame


@dataclass(frozen=True)
class Recipe:
    """A call of `assess` on the `frames`: the samples, and perhaps a boundary, a grid or zones.

    A frame that came from a user's file has, in `readers`, the line that reads it again. The others
    are saved beside the report. `source` names the file of samples.
    """

    value: str | list[str]
    arguments: Mapping[str, object]
    frames: Mapping[str, GeoDataFrame]
    readers: Mapping[str, str] = field(default_factory=dict)
    source: str | None = None

    @property
    def frames_to_save(self) -> dict[str, GeoDataFrame]:
        """The frames that no file holds yet, by the name of the file that will."""
        return {
            _file_of(name): frame for name, frame in self.frames.items() if name not in self.readers
        }

    def script(self, language: str) -> str:
        """The lines that read the input, assess it and save the report."""
        lines = ["import geopandas"] if self.frames_to_save else []
        lines += ["import spatialreg_env as sre", ""]
        for name in self.frames:
            from_saved_file = f"{name} = geopandas.read_parquet({_file_of(name)!r})"
            lines.append(self.readers.get(name, from_saved_file))
        if "samples" not in self.readers:
            lines.append(f"samples.attrs = {dict(self.frames['samples'].attrs)!r}")
        area = "".join(f", {name}={name}" for name in self.frames if name != "samples")
        lines += [
            f"result = sre.assess(samples, {self.value!r}{keywords(self.arguments)}{area})",
            f"result.save('report_again', lang={language!r})",
        ]
        return "\n".join(lines)


def _file_of(name: str) -> str:
    return f"input_{name}.parquet"


def keywords(arguments: Mapping[str, object]) -> str:
    """The text ', name=value' for each argument, to go at the end of a call."""
    return "".join(
        f", {name}={value.item() if isinstance(value, np.generic) else value!r}"
        for name, value in arguments.items()
    )

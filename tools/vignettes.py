"""Run the vignettes and rewrite their results in place: python -m tools.vignettes [page ...].

Beneath each Python block come its warnings as quotations, what it prints as a `text` block, and
its figures. The first two are written from here. The author writes a line for each figure,
`![what it shows](figures/name.png)`, in the order of drawing, and the figure is saved there.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

from spatialreg_env.errors import SpatialRegWarning
from tools.pages import EXAMPLE, FIGURE, VIGNETTES

PIXELS_PER_INCH = 90
LARGEST_WIDTH = 1000
COLOURS = 256


def save_small(figure: Figure, path: Path) -> None:
    """Save a figure as a PNG with a palette, which takes about a third of the space."""
    full = io.BytesIO()
    figure.savefig(full, dpi=min(PIXELS_PER_INCH, LARGEST_WIDTH / figure.get_figwidth()))
    small = Image.open(full).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2)
    path.parent.mkdir(exist_ok=True)
    small.save(path, optimize=True)


def run(code: str, names: dict[str, Any], page: Path) -> list[str]:
    """Run one block, and return the paragraphs that show its warnings and what it prints."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        exec(compile(code, page.name, "exec"), names)
    paragraphs = []
    for warning in caught:
        if issubclass(warning.category, SpatialRegWarning):
            message = " ".join(str(warning.message).split())
            paragraphs.append(f"> **{warning.category.__name__}:** {escape(message)}")
        else:
            print(f"{page.name}: {warning.message}", file=sys.stderr)
    if text := re.sub(r"(?m) +$", "", printed.getvalue()).strip("\n"):
        paragraphs.append(f"```text\n{text}\n```")
    return list(dict.fromkeys(paragraphs))


def escape(message: str) -> str:
    """Keep signs from being read as Markdown or HTML, outside the message's own code spans."""
    entities = {"<": "&lt;", "&": "&amp;", "*": r"\*"}
    return re.sub(r"`[^`]*`|[<&*]", lambda sign: entities.get(sign[0], sign[0]), message)


def with_results(page: Path) -> str:
    """Run a page in an empty folder, save its figures, and return its text with fresh results."""
    names: dict[str, Any] = {}

    def refreshed(example: re.Match[str]) -> str:
        results = run(example["code"], names, page)
        files = FIGURE.findall(example["figures"])
        if len(files) != len(drawn := pyplot.get_fignums()):
            raise ValueError(
                f"{page.name} has {len(files)} lines like ![what it shows](figures/name.png) "
                f"beneath a block that draws {len(drawn)} figures:\n{example['code']}"
            )
        for number, file in zip(drawn, files, strict=True):
            save_small(pyplot.figure(number), page.parent / file)
        pyplot.close("all")
        return "\n\n".join([f"```python\n{example['code']}```", *results]) + example["figures"]

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context("display.width", 100, "display.max_columns", None),
    ):
        return EXAMPLE.sub(refreshed, page.read_text(encoding="utf-8"))


def main() -> None:
    matplotlib.use("agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or VIGNETTES:
        print(page.name, flush=True)
        page.write_text(with_results(page), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()

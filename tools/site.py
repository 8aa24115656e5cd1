"""Build the manual in build/site: python -m tools.site. The vignettes are run for their output."""

import contextlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib
from matplotlib.figure import Figure

from spatialreg_env.errors import SpatialRegWarning
from tools.api_pages import reference

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "build/pages"


def with_output(page: Path) -> str:
    """The page, with what each example prints, warns of and draws beneath it."""
    names: dict[str, object] = {}
    figures: list[Figure] = []
    begin = Figure.__init__

    def remembered(figure: Figure, *args: Any, **options: Any) -> None:
        begin(figure, *args, **options)
        figures.append(figure)

    def run(block: re.Match[str]) -> str:
        printed, first = io.StringIO(), len(figures)
        with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as said:
            exec(compile(block[1], page.name, "exec"), names)
        ours = [warning for warning in said if issubclass(warning.category, SpatialRegWarning)]
        lines = dict.fromkeys(
            f"> {warning.category.__name__}: {warning.message}" for warning in ours
        )
        parts = [block[0], *(line.replace("<", "&lt;") for line in lines)]
        if printed.getvalue():
            parts.append(f"```text\n{printed.getvalue()}```")
        for i, figure in enumerate(figures[first:], first + 1):
            figure.savefig(page.with_name(name := f"{page.stem}-{i}.png"), dpi=90)
            parts.append(f"![Figure {i}, drawn by the lines above]({name})")
        return "\n\n".join(parts)

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.object(Figure, "__init__", remembered),
    ):
        return re.sub(r"(?ms)^```python\n(.*?)^```", run, page.read_text(encoding="utf-8"))


def main() -> None:
    """A broken link or example stops the build."""
    matplotlib.use("agg")
    shutil.rmtree(SOURCE, ignore_errors=True)
    for folder in ("docs", "vignettes"):
        shutil.copytree(ROOT / folder, SOURCE / folder)
    for name in ("README.md", "spatialreg_env/data/bundled/README.md"):
        (SOURCE / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, SOURCE / name)
    shutil.copy(ROOT / "tools/site.css", SOURCE)
    for page in sorted(SOURCE.glob("vignettes/*.md")):
        page.write_text(with_output(page), encoding="utf-8")
    with (SOURCE / "docs/api.md").open("a", encoding="utf-8") as file:
        file.write(f"\n{reference()}\n")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict"], cwd=ROOT, check=True)
    print("Open build/site/index.html")


if __name__ == "__main__":
    main()

"""The manual's pages, and how an example is written on them."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VIGNETTES = sorted(ROOT.glob("vignettes/*.md"))
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/**/*.md")),
    *VIGNETTES,
    ROOT / "spatialreg_env/data/bundled/README.md",
]

FIGURE = re.compile(r"!\[[^\]]+\]\((figures/[\w-]+\.png)\)")
EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```"
    r"(?P<warnings>(?:\n\n> \*\*\w+:\*\* .*)*)"
    r"(?P<printed>\n\n```text\n(?s:.*?)^```)?"
    rf"(?P<figures>(?:\n\n{FIGURE.pattern})*)",
    re.MULTILINE,
)


def name_of(path: Path) -> str:
    """A file's path from the repository's root."""
    return path.relative_to(ROOT).as_posix()


def prose(page: Path) -> str:
    """A page's text without its blocks of code."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def links(page: Path) -> list[tuple[Path, str]]:
    """The file and the anchor, which may be empty, of each link that stays in the repository."""
    text = re.sub(r"`[^`]*`", "code", prose(page))
    targets = [target.partition("#") for target in re.findall(r"\]\(([^):\s]+)\)", text)]
    return [((page.parent / file).resolve() if file else page, at) for file, _, at in targets]

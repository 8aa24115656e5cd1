"""The map as a piece of the report's page, with Leaflet, its scripts and its data inside it."""

import base64
import hashlib
import re
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
from xstatic.pkg import leaflet

from spatialreg_env._blas import one_thread
from spatialreg_env.assessment.findings import Findings
from spatialreg_env.assessment.report.explorer.content import content
from spatialreg_env.assessment.report.explorer.words import page_words

# They share one scope, and the last one starts the map.
_SCRIPTS = ("text", "chances", "marks", "painter", "viewer", "popups", "legend", "limit", "main")


class Fragment(NamedTuple):
    """The `html` is safe to put in a page. Its scripts run only if the page's
    Content-Security-Policy has the `hashes` as its script-src.
    """

    html: str
    hashes: str


def explorer(findings: Findings) -> Fragment:
    """The map of these findings, in the language that is being spoken."""
    own_script = "\n".join(_own(f"{name}.js") for name in _SCRIPTS)
    scripts = [_leaflet_script(), f'(() => {{\n"use strict";\n{own_script}}})();']
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    with one_thread():
        html = environment.from_string(_own("explorer.html")).render(
            words=page_words(),
            content=content(findings),
            style=_leaflet_style() + _own("explorer.css"),
            scripts=scripts,
        )
    return Fragment(html, " ".join(map(_hash, scripts)))


def _own(name: str) -> str:
    return (resources.files(__package__) / name).read_text("utf-8")


def _leaflet_script() -> str:
    """With its copyright and its licence, and without the address of its source map."""
    script = Path(leaflet.BASE_DIR, "leaflet.js").read_text("utf-8")
    script = re.sub(r"//# sourceMappingURL=\S*", "", script)
    return f"{script}\n/*\n{_own('leaflet_licence.txt')}*/\n"


def _leaflet_style() -> str:
    """Without the pictures, which the map does not use and the page does not hold."""
    style = Path(leaflet.BASE_DIR, "leaflet.css").read_text("utf-8")
    return re.sub(r"[\w-]+: url\([^)]*\);", "", style)


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"

"""The examples of the README, the docs and the vignettes run.

They are slow, so this file's name keeps it out of `make test`. `make examples` runs it.
"""

import re
import subprocess
import sys
import textwrap

import pytest

from tools.pages import PAGES, name_of

# As in the tests, except that an example may show one of our own warnings.
WARNINGS = "error::RuntimeWarning,ignore:numpy.ndarray size changed:RuntimeWarning"


def code_of(page):
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"(?ms)^ *```python\n(.*?)^ *```", text)
    return "\n".join(map(textwrap.dedent, blocks))


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """Each page is a script of its own, so that none leans on what another has imported."""
    code = code_of(page)
    if 'engine="pygam"' in code:
        pytest.importorskip("pygam", reason="the pygam extra is not installed")
    if "distributed" in code:
        pytest.importorskip("distributed", reason="the dask extra is not installed")
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PYTHONWARNINGS", WARNINGS)
    subprocess.run([sys.executable, "example.py"], cwd=tmp_path, check=True, timeout=600)

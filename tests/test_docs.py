"""The examples in the README, the docs and the vignettes run, and their links lead somewhere."""

import re
import subprocess
import sys

import pytest

import spatialreg_env as sre
from tests.support import ROOT, quiet

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("vignettes/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists(), target
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    if 'engine="pygam"' in code:
        pytest.importorskip("pygam", reason="the pygam extra is not installed")
    if "__main__" in code:
        pytest.importorskip("distributed", reason="the dask extra is not installed")
        (tmp_path / "example.py").write_text(code, encoding="utf-8")
        subprocess.run([sys.executable, "example.py"], cwd=tmp_path, check=True, timeout=120)
        return
    monkeypatch.chdir(tmp_path)
    with quiet():
        exec(compile(code, page.name, "exec"), {})


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    assert set(sre.__all__) <= set(listed)

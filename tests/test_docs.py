"""Quick checks of the manual. `make examples` runs its code, in tests/examples.py."""

import re

import pytest

from tools.pages import EXAMPLE, FIGURE, PAGES, ROOT, VIGNETTES, links, name_of, prose
from tools.public_names import calls, results


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        if anchor:
            assert anchor in anchors(target), name_of(target)


def test_the_reference_lists_every_public_name_and_no_other():
    text = prose(ROOT / "docs/api.md")
    assert set(re.findall(r"`sre\.([\w.]+)`", text)) == set(calls())
    assert set(re.findall(r"`([A-Z]\w+)`", text)) == set(results())


@pytest.mark.parametrize("page", VIGNETTES, ids=name_of)
def test_a_vignette_shows_its_results(page):
    text = page.read_text(encoding="utf-8")
    examples = list(EXAMPLE.finditer(text))
    assert len(examples) == text.count("```python") > 0
    for example in examples:
        assert bool(example["printed"]) == ("print(" in example["code"]), "Run `make vignettes`."
        assert bool(example["figures"]) == (".plot" in example["code"]), example["code"]
    assert not re.search(r"/(tmp|home|Users)/|[A-Z]:\\", text)


def test_the_figures_are_all_shown_and_small():
    shown = {page.parent / file for page in VIGNETTES for file in FIGURE.findall(prose(page))}
    assert shown == set(ROOT.glob("vignettes/figures/*.png"))
    sizes = [figure.stat().st_size for figure in shown]
    assert max(sizes) < 60_000
    assert sum(sizes) < 1_200_000

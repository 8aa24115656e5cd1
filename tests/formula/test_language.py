"""The formula language: what it means, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spatialreg_env as sre
from spatialreg_env.errors import FormulaError, SpatialRegError
from spatialreg_env.formula.algebra import read_formula
from tests.support import quiet, synthetic_survey

DATA = synthetic_survey(0)


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("a * b", "1 a b a:b"),
        ("a:b + b + a + a", "1 b a a:b"),
        ("b + a:b", "1 b b:a"),
        ("(a + b + c)^2 - a:c", "1 a b c a:b b:c"),
        ("(a + b) ** 2", "1 a b a:b"),
        ("a / b / c", "1 a a:b a:b:c"),
        ("a + b %in% a", "1 a a:b"),
        ("(a + b):c - 1", "a:c b:c"),
        ("-1 + a", "a"),
        ("0 + a + 1", "1 a"),
    ],
)
def test_operators_expand_as_in_r(right, terms):
    fixed = read_formula(f"z ~ {right}").fixed
    expanded = ["1"] if fixed.intercept else []
    expanded += [":".join(map(str, product)) for product in fixed.products]
    assert expanded == terms.split()


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("I(a^2)", DATA.a**2),
        ("I(g^2)", DATA.g**2),
        ("I(-a^2 + 2 * b / 4)", -(DATA.a**2) + DATA.b / 2),
        ("I(2^-a * b)", 2**-DATA.a * DATA.b),
        ("I(2^a^b)", 2**DATA.a**DATA.b),
        ("I(g %% 3)", DATA.g % 3),
        ("np.log(a)", np.log(DATA.a)),
        ("sin(2 * pi * a)", np.sin(2 * np.pi * DATA.a)),
        ("pmax(a, 5e-1)", np.maximum(DATA.a, 0.5)),
        ("ifelse(a > .5 & !(g == 2), b, 0)", np.where((DATA.a > 0.5) & (DATA.g != 2), DATA.b, 0)),
        ("I(a < 0.2 | g != 3)", (DATA.a < 0.2) | (DATA.g != 3)),
        ("scale(a)", (DATA.a - DATA.a.mean()) / DATA.a.std()),
        ("poly(a, 1, raw=TRUE)", DATA.a),
    ],
)
def test_expressions_compute_what_they_say(expression, values):
    expected = np.polyfit(np.asarray(values, dtype=float), DATA.z, 1)[::-1]
    np.testing.assert_allclose(sre.lm(f"z ~ {expression}", DATA).params, expected)


def test_integer_ids_are_groups():
    labelled = DATA.assign(g=DATA.g.map("site {}".format))
    assert sre.glmm("z ~ (1 | g)", DATA).llf == pytest.approx(sre.glmm("z ~ (1 | g)", labelled).llf)


@pytest.mark.parametrize(
    "name", ["Cd (mg/kg)", "año", "dist.m", "µg m-3", "NO₂", "C", "pi", "a ~ b", "it's"]
)
def test_any_column_name_works_in_backticks(name):
    data = DATA.rename(columns={"a": name, "g": f"{name} id", "z": f"{name}!"})
    fit = sre.gamm(f"log(`{name}!`) ~ log(`{name}`) + s(`{name}`) + (1 | `{name} id`)", data)
    assert fit.aic == pytest.approx(sre.gamm("log(z) ~ log(a) + s(a) + (1 | g)", DATA).aic)
    assert f"{name} id" in fit.variance_components


def test_reference_levels():
    for written in ("C(g, ref=3)", "C(g, Treatment(reference=3))", "factor(g, Treatment('3'))"):
        assert sre.lm(f"z ~ {written}", DATA).params.iloc[0] == pytest.approx(
            DATA.z[DATA.g == 3].mean()
        )


def test_hundreds_of_terms():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 301))).add_prefix("v")
    fit = sre.lm("v0 ~ " + " + ".join(data.columns[1:]), data)
    np.testing.assert_allclose(
        fit.params, np.linalg.lstsq(data.assign(v0=1), data.v0, rcond=None)[0]
    )


@pytest.mark.parametrize(
    "code",
    [
        "open('{path}', 'w')",
        "I(__import__('pathlib').Path('{path}').touch())",
        "a.to_csv('{path}')",
        "np.save('{path}', a)",
        "s(a, k=open('{path}', 'w'))",
        "C(g, open('{path}', 'w'))",
        "I(a.values)",
        "I([v for v in a])",
        "I(lambda: a)",
    ],
)
def test_code_is_refused_and_not_run(code, tmp_path):
    with pytest.raises(SpatialRegError):
        sre.gam("z ~ " + code.format(path=tmp_path / "made"), DATA)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z", "exactly one ~"),
        ("z ~ a ~ b", "exactly one ~"),
        ("~ a", "response is missing"),
        ("z ~ a +", "expected here"),
        ("z ~ soil type", "backticks"),
        ("z ~ `a", "not closed"),
        ("z ~ .", "name each column"),
        ("z ~ a^2", r"write I\(a\^2\)"),
        ("z ~ 2 * a", r"inside I\(\)"),
        ("z ~ a + 1 | g", "in parentheses"),
        ("z ~ z + a", "both sides"),
        ("z ~ lgo(a)", "Did you mean 'log'"),
        ("z ~ log(a, 10)", "log10"),
        ("z ~ s(a):b", "by="),
        ("z ~ log(s(a))", "terms of their own"),
        ("z ~ s(a, K=5)", "Did you mean 'k'"),
        ("z ~ s(a, k=n)", "f-string"),
        ("z ~ s(a, k=2)", "3 or more"),
        ("z ~ s(a, 5)", "options by name"),
        ("z ~ s(a, b, x)", "one or two"),
        ("z ~ s(a, b, bs='cr')", r"use te\(\)"),
        ("z ~ s(g, bs='re')", r"\(1 \| g\)"),
        ("z ~ s(a) + s(a, k=5)", "twice"),
        ("z ~ (s(a) | g)", "cannot hold a smooth"),
        ("z ~ " + "(" * 99 + "a" + ")" * 99, "levels deep"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(FormulaError, match=message):
        sre.gamm(formula, DATA)


ATOMS = st.sampled_from(["a", "b", "g", "h", "0", "1", "2", "'a'", "TRUE", "pi", "nope"])
FUNCTIONS = ["", "I", "C", "log", "s", "te", "poly", "offset", "scale", "cbind", "c", "boxcox", "-"]
SIGNS = ["+", "-", "*", ":", "/", "^", "|", "||", ">", "==", ", "]
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(SIGNS), inner)
    ),
    max_leaves=5,
)


@given(st.just("z") | EXPRESSIONS, EXPRESSIONS | st.text(max_size=12))
def test_any_text_gives_a_fit_or_one_of_our_errors(left, right):
    try:
        with quiet():
            fit = sre.gamm(f"{left} ~ {right}", DATA)
    except SpatialRegError as error:
        assert len(str(error)) > 30
    else:
        assert np.isfinite(fit.fittedvalues).all()

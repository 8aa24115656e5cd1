"""The docstrings of the public API describe every argument and result, in numpydoc form."""

import inspect
import re
from functools import cached_property

import pytest

import spatialreg_env as sre
from spatialreg_env._common import Printable


def public_calls():
    """The functions and constructors, by the names under which users reach them."""
    calls = {name: getattr(sre, name) for name in sre.__all__}
    for prefix in ("plot", "spacetime", "extremes", "simulation"):
        module = calls[prefix]
        calls |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    for name, function in inspect.getmembers(sre.datasets, inspect.isfunction):
        if function.__module__ == sre.datasets.__name__ and not name.startswith("_"):
            calls[f"datasets.{name}"] = function
    return {name: call for name, call in calls.items() if callable(call)}


def results(base=Printable):
    """The package's classes of results. Importing the public calls has defined them all."""
    for kind in base.__subclasses__():
        if kind.__module__.startswith("spatialreg_env.") and not kind.__name__.startswith("_"):
            yield kind
        yield from results(kind)


def sections(documented):
    """The text under each of a docstring's headings."""
    _, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.getdoc(documented) or "")
    return dict(zip(parts[::2], parts[1::2], strict=True))


CALLS = public_calls()
RESULTS = {kind.__name__: kind for kind in results()}
MEMBERS = {
    f"{class_name}.{name}": member
    for class_name, kind in RESULTS.items()
    for name, member in vars(kind).items()
    if (name == "__call__" or not name.startswith("_"))
    and (inspect.isfunction(member) or isinstance(member, property | cached_property))
}
METHODS = {name: member for name, member in MEMBERS.items() if inspect.isfunction(member)}


def test_the_search_finds_each_kind_of_public_name():
    assert {"krige", "VariogramModel", "plot.map", "datasets.meuse"} <= CALLS.keys()
    assert {"Predictor.predict", "GEVFit.return_level", "Assessment.map"} <= MEMBERS.keys()


@pytest.mark.parametrize("name", CALLS | METHODS)
def test_a_docstring_describes_exactly_the_arguments_and_the_result(name):
    call = (CALLS | METHODS)[name]
    signature, text = inspect.signature(call), sections(call)
    entries = re.findall(r"(?m)^(\S.*)\n {4}\S", text.get("Parameters", ""))
    described = [word.strip("* ") for entry in entries for word in entry.split(":")[0].split(",")]
    arguments = [word for word in signature.parameters if word != "self" and word[0] != "_"]
    assert sorted(described) == sorted(arguments)
    if not inspect.isclass(call) and signature.return_annotation is not None:
        assert re.match(r"\S.*\n {4}\S", text.get("Returns", "")), "Give a type and its meaning."


def test_every_function_and_constructor_has_an_example():
    lacking = [
        name for name, call in CALLS.items() if ">>> " not in sections(call).get("Examples", "")
    ]
    assert lacking == []


def test_every_docstring_opens_with_a_summary_of_one_line():
    lacking = [
        name
        for name, documented in (CALLS | RESULTS | MEMBERS).items()
        if not re.match(r".+\.(\n\n|$)", inspect.cleandoc(documented.__doc__ or ""))
    ]
    assert lacking == []

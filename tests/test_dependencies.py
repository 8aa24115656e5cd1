"""Whatever the package imports is declared in pyproject.toml, with a lowest version."""

import ast
import re
import sys
import tomllib

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# The modules whose distributions go by another name.
DISTRIBUTIONS = {"distributed": "dask", "mpl_toolkits": "matplotlib", "xstatic": "xstatic-leaflet"}


def imported_by(folder):
    modules = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module.split(".")[0])
    modules -= {*sys.stdlib_module_names, "spatialreg_env", "tests", "benchmarks", "tools"}
    return {DISTRIBUTIONS.get(module, module).lower().replace("_", "-") for module in modules}


def declared(*extras):
    optional = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    lines = [*PROJECT["dependencies"], *optional]
    return {re.fullmatch(r"([\w-]+)(\[\w+\])?>=[\d.]+", line)[1].lower() for line in lines}


def test_the_package_imports_only_what_it_declares():
    assert imported_by("spatialreg_env") <= declared("pygam", "dask")


def test_the_tests_import_only_what_is_declared():
    assert imported_by("tests") <= declared("pygam", "dask", "test")

"""Results and messages can be printed where output is Windows-1252, as it is when redirected."""

import ast
from pathlib import Path

import spatialreg_env as sre

PACKAGE = Path(sre.__file__).parent
# These draw signs in figures and pages, or look for them in files.
NOT_PRINTED = (
    "plot/",
    "reading/",
    "data/table.py",
    "data/text.py",
    "data/times.py",
    "data/code_pages.py",
)


def test_no_text_in_the_package_needs_more_than_windows_1252():
    unprintable = []
    for file in PACKAGE.rglob("*.py"):
        name = file.relative_to(PACKAGE).as_posix()
        if name.startswith(NOT_PRINTED):
            continue
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                # The report's narrow spaces become plain ones when it is printed.
                text = str(node.value).replace("\u202f", " ")
                if text.encode("cp1252", "ignore").decode("cp1252") != text:
                    unprintable.append(f"{name}:{node.lineno}")
    assert not unprintable

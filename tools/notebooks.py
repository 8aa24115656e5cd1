"""A vignette as a Jupyter notebook, with the results that its page shows. Nothing is run."""

import base64
import html
import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode, v4

from tools.pages import EXAMPLE, FIGURE

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook(page: Path) -> str:
    """The text of the notebook's file."""
    text = page.read_text(encoding="utf-8")
    cells, end = [], 0
    for example in EXAMPLE.finditer(text):
        cells += [prose_cell(text[end : example.start()]), code_cell(example, page.parent)]
        end = example.end()
    cells = [cell for cell in [*cells, prose_cell(text[end:])] if cell.source]
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    book = v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})
    nbformat.validate(book)
    return nbformat.writes(book)


def prose_cell(text: str) -> NotebookNode:
    """The notebook lies in the site, so its links lead to the site's pages."""
    return v4.new_markdown_cell(re.sub(r"(\]\([^):]+)\.md\b", r"\1.html", text).strip())


def code_cell(example: re.Match[str], folder: Path) -> NotebookNode:
    outputs = []
    for name, message in re.findall(r"> \*\*(\w+):\*\* (.*)", example["warnings"]):
        plain = html.unescape(message).replace(r"\*", "*")
        outputs.append(v4.new_output("stream", name="stderr", text=f"{name}: {plain}\n"))
    if example["printed"]:
        printed = example["printed"].removeprefix("\n\n```text\n").removesuffix("```")
        outputs.append(v4.new_output("stream", name="stdout", text=printed))
    for file in FIGURE.findall(example["figures"]):
        picture = base64.b64encode((folder / file).read_bytes()).decode()
        outputs.append(v4.new_output("display_data", {"image/png": picture}))
    # Without a semicolon, Jupyter shows twice a figure that the last line returns.
    ending = ";" if example["figures"] else ""
    return v4.new_code_cell(example["code"].rstrip() + ending, outputs=outputs)

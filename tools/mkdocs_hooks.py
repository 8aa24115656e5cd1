"""Give MkDocs the pages where they lie in the repository, the notebooks and the API's pages."""

import inspect
import json
import re
from collections import defaultdict

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

from tools.notebooks import notebook
from tools.pages import PAGES, ROOT, VIGNETTES, links, name_of
from tools.public_names import calls, results


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Keep the repository's layout, so that the same links work there and in the site."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])
    linked = {target for page in PAGES for target, _ in links(page) if target.is_file()}
    for path in sorted({*PAGES, *linked, ROOT / "tools/templates/extra.css"}):
        site.append(File(name_of(path), str(ROOT), config.site_dir, config.use_directory_urls))
    notebooks = {f"vignettes/{page.stem}.ipynb": notebook(page) for page in VIGNETTES}
    for name, content in (notebooks | api_pages()).items():
        site.append(File.generated(config, name, content=content))
    return site


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Add the links that lead somewhere only in the site."""
    if page.file.src_uri.startswith("vignettes/"):
        link = f"[Download this tutorial as a notebook]({page.file.name}.ipynb){{download}}."
        return markdown.replace("\n", f"\n\n{link}\n", 1)
    if page.file.src_uri == "docs/api.md":
        paths = identifiers()
        return re.sub(
            r"`([\w.]+)`",
            lambda code: f"[{code[0]}][{paths[code[1]]}]" if code[1] in paths else code[0],
            markdown,
        )
    return markdown


def identifiers() -> dict[str, str]:
    """Where each name that users see is defined. The name itself may also be that of a module."""
    public = {f"sre.{name}": inspect.unwrap(call) for name, call in calls().items()} | results()
    return {name: f"{member.__module__}.{member.__name__}" for name, member in public.items()}


def api_pages() -> dict[str, str]:
    """A page for the main functions, one for each public module, and one for the results."""
    pages: dict[str, str] = defaultdict(str)
    for name, path in identifiers().items():
        parts = name.split(".")
        page = {1: "results", 2: "functions"}.get(len(parts)) or parts[1]
        # Users never create a result, so its constructor is not shown.
        options = {"heading": name, "toc_label": name, "merge_init_into_class": page != "results"}
        pages[f"docs/api/{page}.md"] += f"::: {path}\n    options: {json.dumps(options)}\n\n"
    return pages

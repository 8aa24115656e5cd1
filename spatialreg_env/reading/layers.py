"""The sheets or layers of a file, and the choice of one among them."""

from pathlib import PurePosixPath
from typing import TypeAlias

import pandas as pd

from spatialreg_env.errors import OptionError, some
from spatialreg_env.reading.sheet import Sheet

# Text files and workbooks give cells. The other formats have named and typed columns.
Source: TypeAlias = Sheet | pd.DataFrame


def chosen_titles(name: str, sheet: str | int | None, titles: list[str]) -> list[str]:
    """Give the one title that `sheet` names or numbers, or all titles if it is None."""
    if sheet is None:
        return titles
    if isinstance(sheet, int) and 0 <= sheet < len(titles):
        return [titles[sheet]]
    matching = matching_titles(str(sheet), titles)
    if len(matching) != 1:
        raise OptionError(f"{name} has no sheet or layer {sheet!r}. It has: {some(titles, 12)}.")
    return matching


def matching_titles(typed: str, titles: list[str]) -> list[str]:
    """Find the titles that a typed name may mean, without regard to case or folder."""
    wanted = typed.strip().casefold()
    return [
        title
        for title in titles
        if wanted in (title.strip().casefold(), PurePosixPath(title).name.casefold())
    ]

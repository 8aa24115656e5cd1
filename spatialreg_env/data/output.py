"""Writing a set of files so that a failure leaves none of them half-written."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spatialreg_env.errors import OptionError


@contextmanager
def staged_folder(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all have been written."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise OptionError(f"{existing} is a file, and a folder is needed. Choose another name.")
    with tempfile.TemporaryDirectory(prefix=".spatialreg-", dir=existing) as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).iterdir())
        for file in files:
            if (folder / file.name).is_dir():
                raise OptionError(f"{folder / file.name} is a folder. Move it, or write elsewhere.")
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            os.replace(file, folder / file.name)

"""Print the lowest declared version of each dependency, as constraints for pip."""

import tomllib
from pathlib import Path

PROJECT = Path(__file__).parent.parent / "pyproject.toml"


def main() -> None:
    """The extras for users and for the tests are included. pip takes no extras in a constraint."""
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    for requirement in (
        *project["dependencies"],
        *extras["pygam"],
        *extras["dask"],
        *extras["test"],
    ):
        name, lowest = requirement.split(">=")
        print(f"{name.split('[')[0]}=={lowest}")


if __name__ == "__main__":
    main()

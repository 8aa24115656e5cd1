"""The `spatialreg-env` command."""

import io
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from spatialreg_env.commands.arguments import parser
from spatialreg_env.errors import SpatialRegError

_FLAGS = (
    "coords|crs|sheet|missing|decimal|encoding|boundary|grid|cell|limit|covariates|group|models"
)
_FLAGS += "|where|folds|precision|next_sites|seed|n_jobs|over_range|detection_limits"
_FLAGS += "|replicates|checkpoint"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Output redirected on Windows may have no χ or ≤.
            stream.reconfigure(errors="replace")
    arguments = parser().parse_args(argv)
    try:
        import matplotlib

        matplotlib.use("agg")
        import_module(f"spatialreg_env.commands.{arguments.command}").run(arguments)
    except KeyboardInterrupt:
        resumable = getattr(arguments, "checkpoint", None) is not None
        print(
            "spatialreg-env: stopped." + " Run the same command to go on." * resumable,
            file=sys.stderr,
        )
        return 130
    except (SpatialRegError, OSError) as error:
        print(f"spatialreg-env: {with_flags(str(error))}", file=sys.stderr)
        return 1
    return 0


def with_flags(message: str) -> str:
    """One line, in which the library's arguments are spelt as the command's flags.

    >>> with_flags("Give detection_limits={'Cd': 0.5}, over_range='limit' or crs=.")
    'Give --detection-limits Cd=0.5, --over-range limit or --crs.'
    """

    def flag(found: re.Match[str]) -> str:
        value = re.sub(r"['{}()]|,(?= )", "", (found[2] or "").replace("': ", "="))
        return f"--{found[1].replace('_', '-')} {value}".rstrip()

    message = message.replace("; or leave the column out with columns=", "")
    forms = rf"\b({_FLAGS})=('[^']*'|\{{[^}}]*\}}|\([^)]*\)|-?\d[\w.+-]*(?<!\.))?(?!\w)"
    return " ".join(re.sub(forms, flag, message).split())

"""The `spatialreg-env` command."""

import io
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from spatialreg_env.commands.arguments import parser
from spatialreg_env.errors import SpatialRegError

# The library's arguments that the command has as flags.
_FLAGS = (
    "coords|crs|sheet|missing|decimal|encoding|boundary|grid|cell|limit|covariates|group|models|"
    "where|folds|precision|next_sites|seed|n_jobs|over_range|detection_limits|replicates|checkpoint|"
    "locations|location_key|negative"
)
# Such an argument, perhaps with a value: a text, a dictionary, a tuple or a number.
_ARGUMENT = re.compile(rf"\b({_FLAGS})=('[^']*'|\{{[^}}]*\}}|\([^)]*\)|-?\d[\w.+-]*(?<!\.))?(?!\w)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Output redirected on Windows may lack the letters of a user's column names.
            stream.reconfigure(errors="replace")
    arguments = parser().parse_args(argv)
    try:
        import matplotlib

        matplotlib.use("agg")
        import_module(f"spatialreg_env.commands.{arguments.command}").run(arguments)
    except KeyboardInterrupt:
        is_resumable = getattr(arguments, "checkpoint", None) is not None
        advice = " Run the same command to go on." if is_resumable else ""
        print(f"spatialreg-env: stopped.{advice}", file=sys.stderr)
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
    # The command has no flag for these ways out.
    message = message.replace("; or leave the column out with columns=", "")
    message = message.replace(", or give each a column with wide=True", "")
    return " ".join(_ARGUMENT.sub(_as_flag, message).split())


def _as_flag(argument: re.Match[str]) -> str:
    name, value = argument.groups(default="")
    pairs = value.replace("': ", "=")
    without_punctuation = re.sub(r"['{}()]|,(?= )", "", pairs)
    return f"--{name.replace('_', '-')} {without_punctuation}".rstrip()

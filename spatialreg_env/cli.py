"""The `spatialreg-env` command."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module

from spatialreg_env._blas import door
from spatialreg_env._importing import without_garbage_collection
from spatialreg_env.commands.advice import with_flags
from spatialreg_env.commands.arguments import parser
from spatialreg_env.errors import SpatialRegError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Output redirected on Windows may lack the letters of a user's column names.
            stream.reconfigure(errors="replace")
    arguments = parser().parse_args(argv)
    try:
        with without_garbage_collection():
            import matplotlib

            matplotlib.use("agg")
            command = import_module(f"spatialreg_env.commands.{arguments.command}")
        door(command.run)(arguments)
    except KeyboardInterrupt:
        is_resumable = getattr(arguments, "checkpoint", None) is not None
        advice = " Run the same command to go on." if is_resumable else ""
        print(f"spatialreg-env: stopped.{advice}", file=sys.stderr)
        return 130
    except (SpatialRegError, OSError) as error:
        print(f"spatialreg-env: {with_flags(str(error))}", file=sys.stderr)
        return 1
    return 0

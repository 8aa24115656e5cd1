"""The `spatialreg-env` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from spatialreg_env import __version__
from spatialreg_env.errors import SpatialRegError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="spatialreg-env",
        description="From soil, air or groundwater samples to exceedance maps.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser(
        "demo", help="fit five models to the Meuse zinc samples, and map them"
    )
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("demo-output"),
        metavar="FOLDER",
        help="for the PNG and GeoTIFF files, which replace those of an earlier demo "
        "(default: %(default)s)",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Output redirected on Windows may have no χ or ≤.
        sys.stdout.reconfigure(errors="replace")
    import matplotlib

    matplotlib.use("agg")
    from spatialreg_env.demo import run_demo

    try:
        run_demo(arguments.out)
    except (SpatialRegError, OSError) as error:
        print(f"spatialreg-env: {error}", file=sys.stderr)
        return 1
    return 0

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
    simulate = commands.add_parser(
        "simulate", help="run the simulation study of Toriz (2016), or part of it"
    )
    add = simulate.add_argument
    add(
        "--out", type=Path, required=True, metavar="FOLDER", help="for the tables and density plots"
    )
    add("--replicates", type=int, default=1000, help="per treatment (default: %(default)s)")
    add(
        "--design",
        choices=["published", "as_written"],
        default="published",
        help="(default: %(default)s)",
    )
    models = ["glm", "glmm", "gam", "gamm"]
    add("--models", nargs="+", choices=models, default=models, help="(default: all)")
    add(
        "--distribution",
        nargs="+",
        choices=["gaussian", "gamma", "inverse_gaussian"],
        help="(default: all)",
    )
    add("--error", nargs="+", choices=["sar", "sma"], help="(default: both)")
    add("--style", nargs="+", choices=list("WBCUS"), help="(default: all)")
    add(
        "--rho",
        nargs="+",
        type=float,
        help="levels of autocorrelation (default: 0 0.2 0.5 0.7 0.9)",
    )
    add("--n-jobs", type=int, default=-1, help="processes (default: one per core)")
    add("--seed", type=int, default=0, help="(default: %(default)s)")
    add(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="keep finished parts here, and go on from them",
    )
    add("--force", action="store_true", help="replace the files of an earlier study")
    add("--quiet", action="store_true", help="show no progress bar")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Output redirected on Windows may have no χ or ≤.
        sys.stdout.reconfigure(errors="replace")
    import matplotlib

    matplotlib.use("agg")
    try:
        if arguments.command == "demo":
            from spatialreg_env.demo import run_demo

            run_demo(arguments.out)
        else:
            from spatialreg_env.simulate import run_simulate

            run_simulate(arguments)
    except KeyboardInterrupt:
        resumable = getattr(arguments, "checkpoint", None) is not None
        print(
            "spatialreg-env: stopped." + " Run the same command to go on." * resumable,
            file=sys.stderr,
        )
        return 130
    except (SpatialRegError, OSError) as error:
        print(f"spatialreg-env: {error}", file=sys.stderr)
        return 1
    return 0

"""The command's flags and help. Nothing heavy is imported here, so that --help is instant."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from spatialreg_env._version import __version__

_EXAMPLES = """\
examples:
  spatialreg-env assess samples.xlsx --value Cd --limit 0.8 --crs 4326 --out report
  spatialreg-env assess muestras.csv --value Cd Pb --limit Cd=0.8 Pb=50 --lang es
  spatialreg-env assess results.csv --locations sites.csv --value Mercury --limit "150 ug/kg"
  spatialreg-env assess soil.csv --value zinc --limit 500 --coords x y --crs 28992 \\
      --covariates dist --grid grid.csv --boundary site.gpkg
  spatialreg-env assess soil.csv --value Pb --limit 200 --crs 32614 --zones plots.gpkg
  spatialreg-env assess cores.csv --value Pb --limit 200 --depth top bottom --density 1.5
  spatialreg-env assess soil.csv --value Cd --crs 32614 --rasters height=dem.tif soil.tif
"""


class CommandParser(argparse.ArgumentParser):
    """A parser that takes decimal commas, and reports a mistake in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # So that -99,9 is a value, and not a flag.
        self._negative_number_matcher = re.compile(r"-[\d.,]+$")

    def error(self, message: str) -> NoReturn:
        """Stop without the usual page of usage."""
        self.exit(2, f"spatialreg-env: {message}. See {self.prog} --help.\n")


def parser() -> argparse.ArgumentParser:
    """The parser of the command and all its subcommands."""
    program = CommandParser(
        prog="spatialreg-env",
        description="From soil, air or groundwater samples to exceedance maps.",
        epilog=f"{_EXAMPLES}  spatialreg-env demo\n",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    program.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = program.add_subparsers(dest="command", required=True)
    purpose = "from a file of samples to a report, with maps and a sampling plan"
    assess = commands.add_parser(
        "assess",
        help=purpose,
        description=purpose,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    demo = commands.add_parser(
        "demo", help="analyse the Meuse zinc samples, and write their report"
    )
    simulate = commands.add_parser(
        "simulate", help="run the simulation study of Toriz (2016), or part of it"
    )
    _add_assess_flags(assess)
    _add_demo_flags(demo)
    _add_simulate_flags(simulate)
    _add_inspect_flags(
        commands.add_parser("inspect", help="show how a file of samples is understood")
    )
    return program


def _add_assess_flags(assess: argparse.ArgumentParser) -> None:
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = assess.add_argument
    add("file", type=Path, help="CSV, Excel, GeoPackage, GeoJSON, shapefile or Parquet")
    add(
        "--value",
        required=True,
        metavar="COLUMN",
        help="columns, or a long table's analytes",
        **many,
    )
    add("--limit", help="one for each value, or COLUMN=LIMIT; '50 ug/l' is converted", **many)
    add("--out", type=Path, default=Path("report"), metavar="FOLDER", help="(default: %(default)s)")
    add("--lang", choices=["en", "es"], default="en", help="of the report (default: %(default)s)")
    add("--force", action="store_true", help="replace the files of an earlier report")
    add("--quiet", action="store_true", help="show no progress")
    _add_reading_flags(assess)
    add = assess.add_argument_group("the analysis").add_argument
    add("--boundary", type=Path, metavar="FILE", help="the area (default: a hull of the samples)")
    add("--zones", type=Path, metavar="FILE", help="polygons that each get a mean and a verdict")
    add("--zone-name", metavar="COLUMN", help="of their names (default: one such as 'name')")
    add("--grid", type=Path, metavar="FILE", help="regular points or a GeoTIFF, with covariates")
    add("--covariates", metavar="COLUMN", help="in both the samples and the grid", **many)
    add("--rasters", metavar="[NAME=]FILE", help="covariates; FILE:2 is a second band", **many)
    add("--classes", metavar="NAME", help="the rasters that hold classes, if in doubt", **many)
    add("--amounts", metavar="NAME", help="those that hold amounts, if in doubt", **many)
    add("--group", metavar="COLUMN", help="for the mixed models, such as a district")
    add("--cell", type=float, help="a cell's side, in metres or in the coordinates' own unit")
    add("--depth", metavar="COLUMN", help="of depths, or the two of top and bottom", **many)
    add(
        "--layers",
        type=float,
        metavar="DEPTH",
        help="their edges, in the unit of --cell (default: the samples' own, or round ones)",
        **many,
    )
    add("--density", type=_number_or_name, help="of dry soil in t/m3, or the grid's column of it")
    add(
        "--models",
        metavar="KIND",
        help="of: bayes lm glm glmm gam gamm kriged field kriging",
        **many,
    )
    add("--folds", type=int, help="for cross-validation (default: 10; 5 beyond 100 samples)")
    add("--precision", type=float, help="wanted of the area's mean (default: 0.1, or 10 %%)")
    add("--next-sites", type=int, metavar="N", help="how many to propose (default: 20)")
    add("--seed", type=int, help="(default: 0)")
    add("--n-jobs", type=int, metavar="N", help="processes; -1 for one per core (default: 1)")


def _number_or_name(text: str) -> float | str:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text


def _add_inspect_flags(inspect: argparse.ArgumentParser) -> None:
    inspect.add_argument("file", type=Path, help="any file that assess takes, or a time series")
    _add_reading_flags(inspect)


def _add_reading_flags(command: argparse.ArgumentParser) -> None:
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = command.add_argument_group("reading the file").add_argument
    add("--coords", nargs=2, metavar=("X", "Y"), help="if the columns' names do not tell")
    add("--crs", help="an EPSG code; 4326, longitude and latitude, if the columns are so named")
    add("--sheet", help="the name of the sheet or layer, if there are several")
    add(
        "--where", metavar="COLUMN=VALUE", help="only such rows, as of one depth or analyte", **many
    )
    add("--locations", metavar="FILE", help="a file or a sheet with the places, if listed apart")
    add("--location-key", metavar="COLUMN", help="that joins them, or its two names", **many)
    add("--negative", choices=["keep", "non_detect"], help="for -0.5 (default: keep)")
    add("--rename", metavar="OLD=NEW", help="for columns not understood: Stof=Analyte", **many)
    add("--non-detect-codes", metavar="CODE", help="the laboratory's own, such as K", **many)
    add("--missing", metavar="CODE", help="codes for no value, such as -99", **many)
    add("--detection-limits", metavar="COLUMN=LIMIT", help="for ND or <LOD", **many)
    add(
        "--over-range",
        choices=["error", "censored", "missing", "limit"],
        help="for >x (default: error)",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="if 1,234 leaves it in doubt")
    add("--encoding", help="if not Unicode or Windows-1252")


def _add_demo_flags(demo: argparse.ArgumentParser) -> None:
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("demo-output"),
        metavar="FOLDER",
        help="for the report and its maps, which replace those of an earlier demo "
        "(default: %(default)s)",
    )
    demo.add_argument("--lang", choices=["en", "es"], default="en", help="of the report")
    demo.add_argument("--force", action="store_true", help="replace another report too")


def _add_simulate_flags(simulate: argparse.ArgumentParser) -> None:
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

"""Finds in the source every message that can reach a report, for `test_language.py`.

Everything in `REACHING` is searched, so a new file or function needs translations until it is
listed in `NOT_REACHING`. An entry is a folder, a file, or `file:name` for a function, a class or a
constant.
"""

import ast
import re
from typing import NamedTuple

from tests.support import ROOT

PACKAGE = ROOT / "spatialreg_env"
# An error in these ends the run before there is a report, so only their notes count.
ONLY_NOTES = """
    assessment  data/code_pages  decisions/groups  decisions/limit_units  decisions/ucl
    mapping/raster_covariates  reading
"""
# An error in these makes a candidate or a contaminant fail, which the report explains.
NOTES_AND_ERRORS = """
    assessment/conclusion  assessment/ranking  assessment/survey:check_contaminant  covariance
    data/depths  data/non_detects  data/places  data/rows  data/table  families  formula  geostat
    gp  mapping/locating  mapping/maps  mapping/tiles  numerics  prediction  regression  space
    validation
"""
REACHING = (ONLY_NOTES + NOTES_AND_ERRORS).split()
NOT_REACHING = {
    "`assess` never calls it": """
        assessment/contaminants  assessment/study  data/rows:align  data/table:require_frame
        data/table:series_in  formula/terms/car  geostat/cokriging  geostat/cokriging_field
        geostat/coregionalisation_fit  geostat/exact  geostat/idw  geostat/sum_fit
        geostat/variables  geostat/variograms  gp/vecchia/process:left_out
        prediction/mixture:__init__  prediction/predictor:refit  prediction/predictor:simulate
        prediction/saving  prediction/simulation  reading/network  reading/series
        reading/series_times  reading/series_units  reading/series_validity  reading/stations
        regression/anova  regression/basis_size  regression/censored_rows:_refuse_open_outcomes
        regression/check:_convergence  regression/check:_few_levels  regression/check:_separation
        regression/check:check_fit  regression/diagnostics  regression/findings
        regression/model_tests  regression/nesting  regression/response:_counts
        regression/response:_proportions  regression/sample:_read_weights
        regression/sample:_without  regression/sample:read_sample:rows
        regression/sample:with_weights_as_column  regression/saved  regression/shape_constraints
        regression/shape_search  regression/smooth_values  regression/targets:_weights
        regression/targets:warn_of_overdispersion  regression/term_tests  validation/comparison
        validation/folds:_from_labels  validation/folds:_square_blocks  validation/folds:make_folds
    """,
    "it is about formulas that users write": """
        formula/evaluate:_poly  formula/evaluate:_same_class  formula/evaluate:polynomial_terms
        formula/functions  formula/parametric:_contrast  formula/syntax
    """,
    "it is printed or drawn, outside the report": """
        assessment/assess:_warn  assessment/survey:warn_of_unused_rows
        covariance/coregionalisation  covariance/model:__post_init__  covariance/model:__str__
        covariance/model:geometry_text
        covariance/model:_not_a_part  covariance/model:_structure_text  formula/timeline:notes
        geostat/bayes/posterior:_Chains:run  geostat/bayes/posterior:with_censored_drawn
        geostat/bayes/summary  geostat/kriging:summary  geostat/link_residuals:link_residuals:label
        geostat/sample_variogram:__str__  geostat/scores  mapping/maps:_layer_attributes
        regression/check:boundary_notes  regression/check:censoring_notes  regression/effects_figure
        regression/engine/vecchia/fit:fit_vecchia  regression/fitted_field:notes
        regression/residuals_figure  regression/summary  validation/cross_validation:__str__
        validation/cross_validation:validate
    """,
    "the report leaves it out, and has phrases of its own for that": """
        assessment/report  decisions/groups:read_groups  decisions/groups:tabulate
        geostat/interpolator:area_doubts  prediction/area_means  prediction/areas
        prediction/honesty  prediction/joint:refuse_too_many_places
        prediction/model:warn_of_area_errors  space/outlines
    """,
    "it is part of an error that ends the run": """
        assessment/area:_check_reach  assessment/intake:_read_roles
        assessment/layering:_check_reach  assessment/limits:_from_names
        assessment/limits:column_named  assessment/screening:check_codes
        assessment/screening:check_repeats  data/code_pages:refuse_other_scripts
        mapping/raster_covariates:_no_overlap  reading/analytes:refuse_lost_results
        reading/angles:_fractions  reading/columns:_under_one_mark  reading/flags:meanings:problem
        reading/measurements:_refuse_text  reading/measurements:advice
        reading/rasters/files:_declares_classes  reading/rasters/files:_driver_of
        reading/rasters/naming:opened_band  reading/sheet:find_column  reading/sheet:refuse_large
        reading/sources:_table_in_zip  reading/sources:open_file:problem
        reading/unit_columns:settle:problem  reading/units:convert_to_one_unit
        reading/wide:SampleRows:__init__
    """,
    "it is no message": """
        assessment/covariates:what_rows_lack  assessment/raster_input:at_samples  assessment/recipe
        assessment/survey:statuses  assessment/zones:WHOLE_SITE  data/depths:METRES_PER_UNIT
        families/distribution:__init__  geostat/selection:NO_STRUCTURE  reading/analytes:_with_forms
        reading/depth_words:_AGENCY_NAMES  reading/qualifiers:meaning_of  reading/substances:_NAMES
        space/crs:_SHORT_UNITS  space/projection:_equal_area
    """,
}
# `assess` writes its own formulas and options.
UNSEEN_ERRORS = {"FormulaError", "OptionError", "NotImplementedError"}
# The section of the catalogue that has the words which each of these functions returns.
SECTION_OF_CALL = {
    "count": "count",
    "count_censored": "count",
    "censored_kinds": "words",
    "which_rows": "rows",
}
_PROSE = re.compile(r"[A-Za-z]{2} [a-z]{2}|[A-Za-z]{2} \{|\} [a-z]{2}")


class Found(NamedTuple):
    """A text with {} for each field, the section that each field needs if known, and its place."""

    text: str
    sections: tuple
    place: str


def reachable_messages():
    excluded = " ".join(NOT_REACHING.values()).split()
    for path in sorted(PACKAGE.rglob("*.py")):
        file = path.relative_to(PACKAGE).with_suffix("").as_posix()
        searched = [entry.split(":")[0] for entry in REACHING]
        if _is_in(file, searched) and not _is_in(file, excluded):
            for found, is_raised in texts_in(ast.parse(path.read_text("utf-8")), file):
                scope = NOTES_AND_ERRORS.split() if is_raised else REACHING
                if _is_in(found.place, scope) and not _is_in(found.place, excluded):
                    yield found


def _is_in(place, entries):
    file, *names = place.split(":")
    for entry in entries:
        folder, *wanted = entry.split(":")
        if f"{file}/".startswith(f"{folder}/") and set(wanted) <= set(names):
            return True
    return False


def texts_in(node, place, is_raised=False):
    """Each piece of prose under a node, and whether it is part of a `raise`."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if _called(node) in ("say", "Phrase", "compile", "fullmatch", "search", "query"):
        return
    if isinstance(node, ast.Raise):
        if _called(node.exc) in UNSEEN_ERRORS:
            return
        is_raised = True
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        place += f":{node.name}"
    if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
        place += f":{node.targets[0].id}"
    if _called(node) == "count" and len(node.args) == 2:
        if isinstance(noun := node.args[1], ast.Constant):
            yield Found(f"1 {noun.value}", (), place), is_raised
            yield Found(f"{{}} {noun.value}s", ("number",), place), is_raised
        return
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.JoinedStr | ast.Constant):
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        fields = [part for part in parts if isinstance(part, ast.FormattedValue)]
        text = "".join("{}" if part in fields else _escaped(part.value) for part in parts)
        if _PROSE.search(text) and not re.search(r"\w\|\w|\(\?", text):
            yield Found(text.strip(), tuple(map(_section, fields)), place), is_raised
        children = [field.value for field in fields]
    for child in children:
        yield from texts_in(child, place, is_raised)


def _called(node):
    function = getattr(node, "func", None)
    return getattr(function, "id", None) or getattr(function, "attr", None)


def _escaped(value):
    return value.replace("{", "{{").replace("}", "}}") if isinstance(value, str) else ""


def _section(field):
    if field.format_spec is not None and ast.unparse(field.format_spec) == "f','":
        return "number"
    return SECTION_OF_CALL.get(_called(field.value))

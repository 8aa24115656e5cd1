"""Which notes stand beside the verdict, and which further down."""

from collections.abc import Iterable

from spatialreg_env._language import Phrase, say
from spatialreg_env.assessment.report.wording import message_text

_NO_BOUNDARY = "No boundary was given"
# How the caveats begin that only say how the work was done, or whose consequence another caveat
# states. Any other could change the decision.
BACKGROUND = (
    _NO_BOUNDARY,
    "About the rasters",
    "Most samples ({share}) are non-detects",
    "No grid or boundary says where",
    "No sample has the map's",
    "Samples that are outside the raster",
    "Some values are 0 or less",
    "The grid is not regular",
    "The raster {name} has no value",
    "These covariates were not used",
    "Values of 0 were taken",
    "With only {n} samples",
    "{name} was not used",
)


def decisive(caveats: Iterable[Phrase]) -> list[str]:
    """The caveats that could change the decision."""
    return [_text(caveat) for caveat in caveats if not caveat.template.startswith(BACKGROUND)]


def background(caveats: Iterable[Phrase]) -> list[str]:
    """The other caveats."""
    return [_text(caveat) for caveat in caveats if caveat.template.startswith(BACKGROUND)]


def about_the_site(caveats: Iterable[Phrase]) -> list[str]:
    """The decisive caveats of a survey, and in brief that its site is only assumed."""
    caveats = list(caveats)
    if not any(caveat.template.startswith(_NO_BOUNDARY) for caveat in caveats):
        return decisive(caveats)
    assumed = say("The site is taken to be the ground around the samples, for lack of a boundary.")
    return [*decisive(caveats), assumed]


def _text(caveat: Phrase) -> str:
    if "message" in caveat.fields:
        return say(caveat.template, message=message_text(caveat.fields["message"]))
    return str(caveat)

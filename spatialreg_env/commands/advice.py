"""The library's messages, in the words of the command."""

import re

# The library's arguments that the command has as flags.
_FLAGS = (
    "coords|crs|sheet|missing|decimal|encoding|boundary|grid|cell|limit|covariates|group|models|"
    "where|folds|precision|next_sites|seed|n_jobs|over_range|detection_limits|replicates|checkpoint|"
    "locations|location_key|negative|rename|non_detect_codes|depths|depth|density|"
    "rasters|classes|zones|zone_name"
)
# Such an argument, perhaps with a value: a text, a dictionary, a tuple, a list or a number.
_ARGUMENT = re.compile(
    rf"\b({_FLAGS})=('[^']*'|\{{[^}}]*\}}|\([^)]*\)|\[[\d., -]*\]|-?\d[\w.+-]*(?<!\.))?(?!\w)"
)


def with_flags(message: str) -> str:
    """One line, in which the library's arguments are spelt as the command's flags.

    >>> with_flags("Give detection_limits={'Cd': 0.5}, over_range='limit' or crs=.")
    'Give --detection-limits Cd=0.5, --over-range limit or --crs.'
    """
    return " ".join(spelt_as_flags(message).split())


def spelt_as_flags(message: str) -> str:
    """Do what `with_flags` does, but keep the lines and the spacing of a text with tables."""
    # The command has no flag for these ways out.
    message = message.replace("; or leave the column out with columns=", "")
    message = message.replace(", or give each a column with wide=True", "")
    message = message.replace(
        "Read it too, or select one depth", "Map the depths with depth=, or select one"
    )
    message = message.replace("that you do with columns=", "that you do with --value")
    message = re.sub(
        r"classes=\{'([^']*)': True\} or False", r"--classes \1 or --amounts \1", message
    )
    message = re.sub(r"rasters=\{'([^']*)': \(raster, 1\)\}", r"--rasters \1=FILE:1", message)
    return _ARGUMENT.sub(_as_flag, message)


def _as_flag(argument: re.Match[str]) -> str:
    name, value = argument.groups(default="")
    pairs = value.replace("': ", "=")
    without_punctuation = re.sub(r"['{}()\[\]]|,(?= )", "", pairs)
    flag = "layers" if name == "depths" else name.replace("_", "-")
    return f"--{flag} {without_punctuation}".rstrip()

"""The words of the map. Those in braces are filled in by the browser, always as plain text."""

from spatialreg_env._language import say


def page_words() -> dict[str, str]:
    """Those of `explorer.html`."""
    return {
        "title": say("Explore the map"),
        "colours": say("What the colours show"),
        "chance": say("Chance of exceeding"),
        "mean": say("Concentration"),
        "dig": say("What to dig"),
        "contaminant": say("Contaminant"),
        "depth": say("Depth"),
        "limit": say("Limit"),
        "slider": say("Move the limit"),
        "show": say("Also show"),
        "samples": say("Samples"),
        "outlines": say("Outlines"),
        "sites": say("Next sites"),
        "zones": say("Your zones"),
        "synthetic": say("Synthetic data: not measurements"),
        "mouse": say(
            "Click a sample or a cell for its figures. Drag to move the map, and hold Ctrl while "
            "you scroll to zoom. On the keyboard, the arrows move it, + and - zoom, and Enter "
            "gives the figures at the cross."
        ),
        "touch": say(
            "Tap a sample or a cell for its figures. Use two fingers to move and zoom the map."
        ),
    }


def script_words(in_degrees: bool) -> dict[str, str]:
    """Those of the scripts. `in_degrees` says that places are longitudes and latitudes."""
    name, limit, number = "{name}", "{limit}", "{number}"
    latitude_first = say("latitude {north}, longitude {east}", north="{y}", east="{x}")
    return {
        "place": latitude_first if in_degrees else "x {x}, y {y}",
        "chanceTitle": say("Chance that {name} exceeds {limit}", name=name, limit=limit),
        "meanTitle": say("Predicted {name}", name=name),
        "ownLimit": say(
            "This is the report's limit. If you move it, the verdict and the outlines stay as "
            "they are."
        ),
        "movedLimit": say(
            "You are trying another limit. The verdict, the outlines and the next sites still "
            "belong to {limit}.",
            limit=limit,
        ),
        "noLimit": say(
            "The report has no limit for {name}. You can try one here, which changes only this "
            "map.",
            name=name,
        ),
        "badLimit": say(
            "Write a number above {number}, without a separator of thousands.", number=number
        ),
        "reset": say("Back to {limit}", limit=limit),
        "outlinesAt": say("Outlines at {limit}", limit=limit),
        "over": say("Over the limit"),
        "uncertain": say("Uncertain"),
        "clean": say("Clean"),
        "grey": say("Too far from the samples to tell"),
        "sample": say("Sample"),
        "row": say("Sample in row {name}", name=name),
        "nonDetect": say("Non-detect"),
        "overRange": say("Above the method's range"),
        "moreSamples": say("More samples at this place: {number}", number=number),
        "site": say("Next site"),
        "doubtfulLayer": say("Most doubtful layer"),
        "cell": say("This cell"),
        "highestCell": say("The highest cell of this square"),
        "noCell": say("Nothing is mapped here."),
        "expected": say("Expected concentration"),
        "interval": say("90 % interval of a sample"),
        "chance": say("Chance of exceeding {limit}", limit=limit),
        "about": say("about {number}", number=number),
        "zone": say("Your zone"),
        "synthetic": say("Synthetic data: not measurements"),
        "zoomIn": say("Zoom in"),
        "zoomOut": say("Zoom out"),
        "wholeArea": say("Show the whole site"),
        "close": say("Close"),
        "north": say("North is up"),
        "yAxis": say("The y axis points up"),
        "units": say("map units"),
    }

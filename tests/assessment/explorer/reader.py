"""What a reader does with the report's map, in a real browser."""

import io

import numpy as np
from matplotlib import image

from spatialreg_env._common import unwrap
from spatialreg_env._language import speaking
from spatialreg_env.assessment.report.explorer.fragment import explorer

MARKUP = '</script><b>{limit} & "Cd"'
DESKTOP = {"viewport": {"width": 1000, "height": 900}}
PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}


def map_alone(result, folder, language="en"):
    """A page without the rest of the report, whose figures take seconds to draw."""
    with speaking(language):
        html, hashes = explorer(unwrap(result))
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src {hashes}"
    path = folder / "map.html"
    path.write_text(
        '<!DOCTYPE html><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<body style="font-family: sans-serif; padding-bottom: 100vh">{html}',
        encoding="utf-8",
    )
    return path


class Reader:
    def __init__(self, browser, path, **device):
        self.page = page = browser.new_context(**(DESKTOP | device)).new_page()
        self.complaints = complaints = []
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: self._note(request.url, path))
        page.set_default_timeout(20_000)
        page.goto(path.as_uri())

    def _note(self, address, path):
        if address != path.as_uri() and not address.startswith("data:"):
            self.complaints.append(f"It asked for {address}")

    def __getitem__(self, name):
        return self.page.locator(f"#explorer-{name}")

    def ask(self, expression, argument=None):
        """JavaScript, in which `it` is the running explorer."""
        script = f"(argument) => {{ const it = explorer.explorer; return {expression}; }}"
        return self.page.evaluate(script, argument)

    def text(self, name):
        return " ".join(self[name].inner_text().split())

    def pixel_of(self, bounds, x, y):
        """Where a place must be in the window, if the box of the site has these `bounds` and north
        is up. Only Leaflet's own view is asked, and nothing that was painted.
        """
        self["map"].scroll_into_view_if_needed()
        west, south, east, north = bounds
        offset = np.array([y - (south + north) / 2, x - (west + east) / 2])
        on_plane = 1000 * offset / np.hypot(east - west, north - south)
        point = self.ask("it.map.latLngToContainerPoint(argument)", on_plane.tolist())
        frame = self["map"].bounding_box()
        return frame["x"] + point["x"], frame["y"] + point["y"]

    def colour_at(self, bounds, x, y):
        left, top = self.pixel_of(bounds, x, y)
        png = self.page.screenshot(clip={"x": int(left), "y": int(top), "width": 1, "height": 1})
        return 255 * image.imread(io.BytesIO(png))[0, 0, :3]

    def click(self, bounds, x, y):
        """The text of the pop-up that a click on a place opens."""
        self.ask("void it.map.closePopup().stop()")
        self.page.mouse.click(*self.pixel_of(bounds, x, y))
        return self.popup()

    def popup(self):
        return " ".join(self.page.locator(".explorer-popup").inner_text().split())

    def type_limit(self, text):
        self["number"].fill(text)
        self["number"].press("Enter")

    def swipe(self, *fingers):
        """Each finger goes from one pixel to another."""
        session = self.page.context.new_cdp_session(self.page)
        for step, share in enumerate(np.linspace(0, 1, 6)):
            points = [np.add(start, share * np.subtract(end, start)) for start, end in fingers]
            touches = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(points)]
            kind = "touchMove" if step else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

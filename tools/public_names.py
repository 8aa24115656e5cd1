"""What the reference has to describe: the public calls, and the classes of their results."""

import inspect
from collections.abc import Callable

import spatialreg_env as sre
from spatialreg_env._common import Printable


def calls() -> dict[str, Callable[..., object]]:
    """Each public function and class by its name after `sre.`, such as `krige` or `plot.map`."""
    found = {}
    for name in sorted(sre.__all__, key=str.lower):
        member = getattr(sre, name)
        if member is sre.errors:
            kinds = inspect.getmembers(member, inspect.isclass)
            found |= {f"errors.{key}": kind for key, kind in kinds if issubclass(kind, Exception)}
        elif inspect.ismodule(member):
            found |= {f"{name}.{key}": getattr(member, key) for key in member.__all__}
        else:
            found[name] = member
    return found


def results() -> dict[str, type]:
    """The classes that users receive but do not call, by name. Their bases are left out."""
    called = calls().values()  # This also imports every class.
    found, waiting = {}, [Printable]
    while waiting:
        kind = waiting.pop()
        children = [c for c in kind.__subclasses__() if c.__module__.startswith(sre.__name__)]
        waiting += children
        if not children and kind not in called:
            found[kind.__name__] = kind
    return dict(sorted(found.items()))

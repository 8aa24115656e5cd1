"""Signatures and docstrings of the public API, as Markdown."""

import html
import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cached_property
from types import ModuleType

import spatialreg_env as sre
from spatialreg_env._common import Printable


def reference() -> str:
    """The functions, each module's, and then the classes of their results."""
    public = {name: getattr(sre, name) for name in sre.__all__}
    modules = {name: member for name, member in public.items() if isinstance(member, ModuleType)}
    parts = ["## Functions and models"]
    parts += [_entry(name, member) for name, member in public.items() if name not in modules]
    for prefix, module in modules.items():
        parts.append(f"## {prefix}")
        parts += [_entry(f"{prefix}.{name}", getattr(module, name)) for name in _names(module)]
    parts += ["## Results", *map(_result, sorted(_results(), key=lambda c: c.__name__))]
    return "\n\n".join(parts)


def _names(module: ModuleType) -> list[str]:
    if hasattr(module, "__all__"):
        return module.__all__
    members = inspect.getmembers(
        module, inspect.isclass if module is sre.errors else inspect.isfunction
    )
    return [
        name for name, member in members if member.__module__ == module.__name__ and name[0] != "_"
    ]


def _results(base: type = Printable) -> set[type]:
    below = {kind for child in base.__subclasses__() for kind in {child, *_results(child)}}
    return {kind for kind in below if kind.__name__[0] != "_"}


def _anchor(kind: type) -> str:
    return f"{kind.__module__.split('.')[1]}-{kind.__name__}"


def _link(kind: type) -> str:
    return f"[{kind.__name__}](#{_anchor(kind)})"


def _signature(name: str, target: Callable[..., object]) -> str:
    signature = inspect.signature(target)
    kept = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{signature.replace(parameters=kept, return_annotation=signature.empty)}"


def _entry(name: str, target: Callable[..., object]) -> str:
    parts = [f"### {name}"]
    if not name.startswith("errors."):
        call = textwrap.fill(_signature(f"sre.{name}", target), 80, subsequent_indent="    ")
        parts.append(f"```\n{call}\n```")
    parts.append(_prose(inspect.getdoc(target) or ""))
    if (returned := getattr(target, "__annotations__", {}).get("return")) in _results():
        parts.append(f"The result: {_link(returned)}.")
    return "\n\n".join(parts)


def _result(kind: type) -> str:
    bases = [_link(base) for base in kind.__mro__[1:] if base in _results()]
    parts = [f"### {kind.__name__} {{#{_anchor(kind)}}}", _prose(kind.__doc__ or "")]
    if bases:
        parts.append(f"It also has the members of {', '.join(bases)}.")
    if fields := [f"`{name}`" for name in inspect.get_annotations(kind) if name[0] != "_"]:
        parts.append(f"Attributes: {', '.join(fields)}.")
    for name, member in vars(kind).items():
        is_call = inspect.isfunction(member)
        if name[0] != "_" and (is_call or isinstance(member, property | cached_property)):
            text = textwrap.indent(_prose(inspect.getdoc(getattr(kind, name)) or ""), "    ")
            head = f"`{_signature(name, member) if is_call else name}`"
            parts.append(f"{head}\n:   {text.lstrip()}" if text else head)
    return "\n\n".join(parts)


def _prose(docstring: str) -> str:
    """NumPy's sections as definition lists, and doctests as code."""
    text, mark, example = inspect.cleandoc(docstring).partition(">>> ")
    text = re.sub(r"`[^`]*`|[<>]", lambda m: m[0] if m[0][0] == "`" else html.escape(m[0]), text)
    text = re.sub(r"(?m)^(\w+)\n-{3,}\n", r"**\1**\n\n", text)
    text = re.sub(r"(?m)^([*\w][\w, *]*)\n {4}", r"\n`\1`\n:   ", text)
    return text + (f"\n<pre><code>{html.escape(mark + example)}</code></pre>" if mark else "")

"""``help`` prints the names of types, and each name can be looked up."""

import inspect
import re
from pathlib import Path
from typing import get_origin

import mne_volterra as mv
import mne_volterra.typing


def public_functions():
    """Yield each function, constructor and method that this package defines."""
    for name in mv.__all__:
        value = getattr(mv, name)
        members = inspect.getmembers(value) if inspect.isclass(value) else [("", value)]
        for member, function in members:
            if (
                inspect.isroutine(function)
                and callable(function)  # unlike a cached property
                and (not member.startswith("_") or member.endswith("__"))
                and str(getattr(function, "__module__", "")).startswith("mne_volterra")
            ):
                yield f"{name}.{member}", function


def test_no_signature_is_expanded():
    functions = dict(public_functions())
    assert {"fit_erv.", "ERV.fit", "Stimulus.__init__"} <= set(functions)
    expanded = {
        f"{name} in {function.__module__}"
        for name, function in functions.items()
        for hint in function.__annotations__.values()
        if not isinstance(hint, str | None)
    }
    assert not expanded, "Add 'from __future__ import annotations'."


def test_every_alias_can_be_looked_up():
    used = {}
    for name, function in public_functions():
        described = getattr(mv, name[:-9]) if name.endswith(".__init__") else function
        if "Parameters\n" not in (described.__doc__ or ""):
            continue  # users do not call it
        scope = vars(inspect.getmodule(function))
        for word in re.findall(r"\w+", str([*function.__annotations__.values()])):
            if get_origin(scope.get(word)) and word != "ArrayLike":
                used[word, function.__module__] = scope[word]
    exported = {name: getattr(mv.typing, name) for name in mv.typing.__all__}
    assert ("Recording", mv.fit_erv.__module__) in used
    assert not [key for key, alias in used.items() if exported.get(key[0]) != alias]
    page = (Path(__file__).parents[1] / "doc/api.md").read_text(encoding="utf-8")
    assert not [name for name in exported if f"`{name}`" not in page]

"""Describe the installed release's API. ``python -m tests.public_api`` prints it."""

import argparse
import dataclasses
import importlib
import inspect
import json

from mne_volterra.cli.parser import make_parser

PACKAGES = ["mne_volterra"] + [
    f"mne_volterra.{name}" for name in ("estimators", "stats", "simulation")
]


def parameters(function):
    """List each as ``name`` or ``name=default``, after ``*`` if it is keyword-only."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "")
        + p.name
        + ("/" if p.kind is p.POSITIONAL_ONLY else "")
        + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls, ours_only):
    """Give each public method's parameters, and None for each attribute."""
    found = {}
    for base in reversed(cls.__mro__):
        if ours_only and not base.__module__.startswith("mne_volterra"):
            continue
        documented = (base.__doc__ or "").partition("Attributes\n")[2].splitlines()
        for line in documented:
            names, colon, _ = line.strip().partition(" : ")
            found |= dict.fromkeys(names.split(", ") if colon else ())
        if dataclasses.is_dataclass(base):
            found |= dict.fromkeys(field.name for field in dataclasses.fields(base))
        for name in vars(base):
            value = getattr(cls, name, None)
            ours = (getattr(value, "__module__", "") or "").startswith("mne_volterra")
            found[name] = (
                parameters(value)
                if ours and callable(value) and inspect.isroutine(value)
                else None
            )
    return {
        name: value
        for name, value in found.items()
        if not name.startswith(("_", "set_")) or (name.endswith("__") and value)
        if name not in ("__init__", "__post_init__", "__repr__", "__eq__")
    }


def signatures(ours_only=True):
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            if callable(value := getattr(package, name)):
                found[name] = parameters(value)
            if inspect.isclass(value):
                found |= {
                    f"{name}.{k}": v for k, v in members(value, ours_only).items()
                }
    return found


def imports():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            home = getattr(getattr(package, name), "__module__", package.__name__)
            for module in (package.__name__, home):
                found.setdefault(module, set()).add(name)
    return {module: sorted(names) for module, names in found.items()}


def aliases():
    return {
        "mne_volterra.typing": importlib.import_module("mne_volterra.typing").__all__
    }


def flags():
    found, parsers = {}, [("", make_parser())]
    for command, parser in parsers:
        for position, action in enumerate(parser._actions):
            if isinstance(action, argparse._SubParsersAction):
                parsers += action.choices.items()
                continue
            earlier = sum(not a.option_strings for a in parser._actions[:position])
            for flag in action.option_strings or [f"argument {earlier}"]:
                found[f"{command} {flag}".strip()] = {
                    "nargs": action.nargs,
                    "default": repr(action.default),
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
    return found


if __name__ == "__main__":
    parts = []
    for describe in (signatures, imports, aliases, flags):
        lines = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in describe().items())
        parts.append(f'"{describe.__name__}": {{\n' + ",\n".join(sorted(lines)) + "\n}")
    print("{" + ",\n".join(parts) + "}")

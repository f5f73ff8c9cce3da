"""Programs written for a release keep working: its signatures, imports and flags."""

import importlib
import json

import pytest

import mne_volterra as mv

from . import public_api
from .samples import DATA


@pytest.fixture(params=["0.1", "0.2"])
def released(request):
    return json.loads((DATA / f"api-{request.param}.json").read_text())


def accepts(now, before):
    """Tell whether every call that suited ``before`` means the same to ``now``."""
    # An argument that was required may get a default.
    now = [name if (name := p.partition("=")[0]) in before else p for p in now]
    positional = [p for p in before if not p.startswith("*")]
    added = [p for p in now[len(positional) :] if p not in before]
    return (
        now[: len(positional)] == positional
        and set(before) <= set(now)
        and all("=" in p or p.startswith(("**", "...")) for p in added)
    )


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("a b=1 c=0 *k=2 *new=3", True),
        ("a=None b=1 *k=2", True),
        ("b=1 a *k=2", False),
        ("a b=2 *k=2", False),
        ("a *b=1 *k=2", False),
        ("a b=1", False),
        ("a b=1 *k=2 *new", False),
    ],
)
def test_the_comparison_notices_breaks(now, expected):
    assert accepts(now.split(), ["a", "b=1", "*k=2"]) is expected


def test_functions_classes_methods_and_attributes(released):
    now = public_api.signatures(ours_only=False)
    broken = {
        name: (before, now.get(name, "gone"))
        for name, before in released["signatures"].items()
        if name not in now or not (before is None or accepts(now[name] or [], before))
    }
    assert not broken


def test_imports(released):
    for path, names in released["imports"].items():
        module = importlib.import_module(path)
        for name in set(names) - {"__version__"}:
            found = getattr(module, name)
            assert found.__name__ == name, path
            assert module is mv or found is getattr(mv, name), (path, name)
        assert path not in public_api.PACKAGES or set(names) <= set(module.__all__)


def test_type_aliases(released):
    for path, names in released.get("aliases", {}).items():
        module = importlib.import_module(path)
        assert set(names) <= set(module.__all__) & set(dir(module))


def test_flags(released):
    now = public_api.flags()
    for flag, before in released["flags"].items():
        after = now[flag]
        assert (after["nargs"], after["default"]) == (
            before["nargs"],
            before["default"],
        ), flag
        assert after["required"] <= before["required"], flag
        if after["choices"]:
            assert before["choices"], flag
            assert set(before["choices"]) <= set(after["choices"]), flag
    commands = {flag.split()[0] for flag in released["flags"]}
    added = [f for f in now.keys() - released["flags"] if f.split()[0] in commands]
    assert not [flag for flag in added if now[flag]["required"]]

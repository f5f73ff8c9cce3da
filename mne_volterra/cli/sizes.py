"""Refuse flags that ask for too much, before any recording is read."""

from argparse import Namespace

from ..adapters.formula.parsing import parse_formulas
from ..core.base.journal import muted
from ..core.base.limits import check_limit
from ..erv.terms.choices import select_interactions
from .settings import event_model, given

_COUNTS = {"permutations": "permutations", "cv": "folds", "n_basis": "basis functions"}


def check_sizes(options: Namespace) -> None:
    """Check the counts, and expand an event model's formulas and interactions."""
    for name, number in given(options, *_COUNTS).items():
        check_limit(_COUNTS[name], number, f"--{name.replace('_', '-')}")
    if options.command == "erv":
        with muted():  # each fit reads these again
            model = event_model(options)
            events = list(model["windows"])
            parse_formulas(events, model.get("formulas"))
        select_interactions(events, model.get("order", 1), model.get("interactions"))

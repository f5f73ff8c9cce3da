"""The command line's arguments. An option left out keeps its Python default."""

import argparse
from collections.abc import Callable, Sequence
from typing import NoReturn

from ..._version import __version__
from . import inputs, methods, results

_EXAMPLES = {
    "demo": "mne-volterra demo",
    "erv": "mne-volterra erv task.set --window square 0 0.8 --window rt -0.3 0.4 \\\n"
    "      --filter 0.5 20 --order 2 --out task",
    "orf": "mne-volterra orf run1.edf run2.edf --blocks T1 T2 --band 17 23 \\\n"
    "      --montage fsaverage_1005 --out motor",
    "aespa": "mne-volterra aespa story_raw.fif --stimulus story.wav --onset start \\\n"
    "      --filter 1 8 --order 2 --out story",
    "depth": "mne-volterra depth run1.edf run2.edf --blocks T1 T2 --montage \\\n"
    "      fsaverage_1005 --inverse motor-inv.fif --subjects-dir subjects --out motor",
    "check-design": "mne-volterra check-design events.tsv --sfreq 250 \\\n"
    "      --window cue 0 1 --window target 0 0.8",
    "group": "mne-volterra group faces-sub-*-test0.h5 --correction tfce \\\n"
    "      --participants participants.tsv --formula 'group + age' --term group",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("argument --formula: expected 2"):
            message += "; a model of the subjects is --group-formula"
        self.exit(2, f"mne-volterra: error: {message} (see {self.prog} --help)\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Read the arguments. Beside a model of subjects, a one-word term is of that."""
    parser = make_parser()
    options = parser.parse_args(argv)
    if getattr(options, "group_formula", None) or getattr(options, "table", None):
        listed = options.contrasts or []
        words = [each for each in listed if isinstance(each, list) and len(each) == 1]
        options.contrasts = [each for each in listed if each not in words]
        terms = [word for (word,) in words] + (options.group_term or [])
    else:
        terms = getattr(options, "group_term", None) or []
    if len(terms) > 1:
        parser.error(
            f"one term of the subjects' formula is tested at a time; got {terms}. Test "
            "the others with the group command, and an event with --contrast"
        )
    options.group_term = terms[0] if terms else None
    return options


def make_parser() -> argparse.ArgumentParser:
    """Describe every subcommand."""
    parser = _Parser(prog="mne-volterra", description="Volterra models of EEG and MEG.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *groups: Callable[[argparse.ArgumentParser], None]
    ) -> None:
        sub = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  {_EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        for add in groups:
            add(sub)
        sub.add_argument(
            "--verbose",
            action="store_true",
            help="show MNE's log, progress bars and tracebacks",
        )

    reading = (inputs.data, inputs.bids, inputs.triggers, results.resume)
    writing = (results.output, results.csv)
    testing = (results.contrasts, results.terms, results.tests, results.times)
    pooling = (results.subjects, results.anatomy, *writing)
    fitting = (methods.noise, *reading, results.scores, *testing, *pooling)
    command("demo", "simulate, fit all three methods, and write a report")
    command(
        "erv",
        "separate overlapping event-related responses",
        methods.events,
        methods.alpha,
        methods.margins,
        *fitting,
        results.sources,
    )
    command(
        "orf",
        "model a rhythm's suppression and rebound",
        methods.blocks,
        methods.orf,
        *fitting,
    )
    command(
        "aespa",
        "fit responses to a continuous stimulus",
        methods.aespa,
        methods.alpha,
        methods.margins,
        *fitting,
        results.sources,
    )
    command(
        "depth",
        "map a rhythm's modulation depth",
        methods.blocks,
        methods.depth,
        *reading,
        results.contrasts,
        results.tests,
        *pooling,
    )
    command(
        "group",
        "test saved results over subjects",
        inputs.saved,
        *testing,
        *pooling,
    )
    command(
        "check-design",
        "check whether event times can separate responses",
        methods.design,
        methods.events,
        inputs.triggers,
    )
    return parser

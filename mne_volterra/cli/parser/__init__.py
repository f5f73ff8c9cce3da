"""The command line's arguments. An option left out keeps its Python default."""

import argparse
from collections.abc import Callable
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
    "group": "mne-volterra group s*-fit.h5 --contrast 'face - car' --out faces",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mne-volterra: error: {message} (see {self.prog} --help)\n")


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

    reading = (inputs.data, inputs.bids, inputs.triggers)
    writing = (results.output, results.csv)
    fitting = (methods.noise, *reading, results.scores, results.tests, *writing)
    command("demo", "simulate, fit all three methods, and write a report")
    command(
        "erv",
        "separate overlapping event-related responses",
        methods.events,
        methods.alpha,
        methods.margins,
        *fitting,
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
    )
    command(
        "depth",
        "map a rhythm's modulation depth",
        methods.blocks,
        methods.depth,
        *reading,
        results.contrasts,
        *writing,
    )
    command(
        "group",
        "average saved fits, and test over subjects",
        methods.saved_fits,
        results.tests,
        *writing,
    )
    command(
        "check-design",
        "check whether event times can separate responses",
        methods.design,
        methods.events,
        inputs.triggers,
    )
    return parser

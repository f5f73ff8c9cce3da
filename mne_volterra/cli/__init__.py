"""The ``mne-volterra`` command."""

import sys
from _thread import interrupt_main
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Timer

import matplotlib
import mne

from . import commands
from .demo import demo
from .messages import reason, say, showing_warnings
from .parser import parse

_INTERRUPTED = 130
_COMMANDS = {
    "demo": demo,
    "erv": commands.erv,
    "orf": commands.orf,
    "aespa": commands.aespa,
    "depth": commands.depth,
    "group": commands.group,
    "check-design": commands.check_design,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. The exit code is 1 for bad input, and 2 for bad usage.

    Ctrl-C gives 130, or if a Python program passed ``argv``, interrupts that program.
    """
    options = parse(argv)
    try:
        with _never_losing_ctrl_c():
            return _run(options)
    except KeyboardInterrupt:
        advice = "Run the command again"
        if "resume" in options:
            advice += " with --resume, which keeps the subjects that are finished"
        elif options.command == "group":
            advice += " with --overwrite"
        say("interrupted", f"No file is half written. {advice}.")
        if argv is not None:
            raise
        return _INTERRUPTED


def _run(options: Namespace) -> int:
    matplotlib.use("Agg")
    level = "INFO" if options.verbose else "WARNING"
    with showing_warnings(), mne.use_log_level(level):
        try:
            return _COMMANDS[options.command](options) or 0
        except Exception as error:  # file readers raise all kinds
            if options.verbose:
                raise
            say("error", reason(error))
            return 1


@contextmanager
def _never_losing_ctrl_c() -> Iterator[None]:
    """Repeat a Ctrl-C that falls into a finaliser, where Python would only print it."""
    usual = sys.unraisablehook

    def hook(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is KeyboardInterrupt:
            Timer(0.01, interrupt_main).start()
        else:
            usual(lost)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual

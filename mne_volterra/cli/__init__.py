"""The ``mne-volterra`` command. It loads the library only once it has work to do."""

import sys
from _thread import interrupt_main
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from signal import SIGINT, default_int_handler, getsignal, signal
from threading import Timer, current_thread, main_thread

from .messages import say

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. The exit code is 1 for bad input, and 2 for bad usage.

    Ctrl-C gives 130, or if a Python program passed ``argv``, interrupts that program.
    """
    options = Namespace(command=None)
    try:
        with _never_losing_ctrl_c():
            with _unmasking_ctrl_c():
                from .parser import parse

                options = parse(argv)
                from .running import run
            return run(options)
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


@contextmanager
def _unmasking_ctrl_c() -> Iterator[None]:
    """Raise a Ctrl-C again if an import swallows it or turns it into another error."""
    usual = default_int_handler
    if current_thread() is not main_thread() or getsignal(SIGINT) is not usual:
        yield
        return
    pressed = []

    def interrupt(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal(SIGINT, interrupt)
    try:
        yield
    finally:
        signal(SIGINT, usual)
        if pressed:
            raise KeyboardInterrupt from None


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

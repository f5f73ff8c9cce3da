"""The ``mne-volterra`` command."""

from collections.abc import Sequence

import matplotlib
import mne

from . import commands
from .demo import demo
from .messages import reason, say, showing_warnings
from .parser import parse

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
    """Run a subcommand. The exit code is 1 for bad input, and 2 for bad usage."""
    options = parse(argv)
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

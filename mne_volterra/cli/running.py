"""Run the subcommand that was asked for. Importing this loads the whole library."""

from argparse import Namespace

import matplotlib
import mne

from . import commands
from .demo import demo
from .messages import reason, say, showing_warnings

_COMMANDS = {
    "demo": demo,
    "erv": commands.erv,
    "orf": commands.orf,
    "aespa": commands.aespa,
    "depth": commands.depth,
    "group": commands.group,
    "check-design": commands.check_design,
}


def run(options: Namespace) -> int:
    """Return the exit code, after printing any error as one line."""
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

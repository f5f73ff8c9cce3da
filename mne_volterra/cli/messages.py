"""Print progress, warnings and errors, one line each."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The library's messages name its arguments. These are the command's words for them.
_IN_FLAGS = {
    r"\b(?:fits|depths)\['(.*?)'\]": r"\1",
    r"\bversus\['(.*?)'\]": r"\1 of --versus",
    r"\bfits has (\d+) subjects and versus": r"there are \1 subjects, and --versus has",
    r"\bversus=(?![\w'])": "--versus",
    r"(group_test's )?\bpaired=True": "--paired",
    r"\bmargins=(True)?(?![\w'])": "--margins",
    r"\bwith alpha=0\b": "with --alpha 0",
    r"\bpick_ori='normal'": "--pick-ori normal",
    r"\bwith picks\b": "with --test-picks",
    r"(Pass|Check) subjects_dir": r"\1 --subjects-dir",
    r"(?<!-)\b(adjacency|src) is (a|of|not)\b": r"--src is \2",
    r"Use contrast_test within each subject": "Test each subject alone",
    r"Run contrast_test again": "Test each subject again",
    r"\bor src\b=?": "or --src",
    r"\bLeave contrast out": "Leave --contrast and --term out",
    r"\bterm must be": "--term must be",
    r"\binverse= to contrast_test": "--inverse and --test-sources",
    r"\bsubjects' contrast_test results": "subjects' own test files",
    r"pass the results as a dict with those keys": "leave those subjects out",
    r"As adjacency, pass their source space.*": "Give their source space as --src.",
    r", or pass adjacency.*": ", or use --correction max.",
}


def progress(text: str) -> None:
    """Say what is under way, at once even if the output goes to a file."""
    print(text, flush=True)


def say(kind: str, text: str) -> None:
    """Print a warning or an error."""
    text = " ".join(text.split())
    for argument, flag in _IN_FLAGS.items():
        text = re.sub(argument, flag, text)
    print(f"mne-volterra: {kind}: {text}", file=sys.stderr)


def reason(error: Exception) -> str:
    """Put an error into words."""
    quoted = isinstance(error, KeyError) and len(error.args) == 1
    return str(error.args[0] if quoted else error) or type(error).__name__


@contextmanager
def showing_warnings(prefix: str = "") -> Iterator[None]:
    """Print each warning of the enclosed code once."""
    said: set[str] = set()

    def show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        # Cross-validation reads the data again, and would repeat the fit's warnings.
        if str(message) not in said:
            said.add(str(message))
            say("warning", f"{prefix}{message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = show
        yield

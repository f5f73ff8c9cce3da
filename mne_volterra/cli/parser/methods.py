"""The flags that describe each command's model."""

from argparse import ArgumentParser
from pathlib import Path

from .inputs import tables
from .results import output
from .values import number_or_word, positive


def alpha(parser: ArgumentParser) -> None:
    """Add the penalty."""
    add = parser.add_argument
    add(
        "--alpha",
        nargs="+",
        type=number_or_word,
        help="a number or auto, for each order",
    )


def noise(parser: ArgumentParser) -> None:
    """Add the noise model."""
    parser.add_argument(
        "--noise", choices=("ols", "ar", "robust"), help="the noise model (default ols)"
    )


def margins(parser: ArgumentParser) -> None:
    """Add the margins."""
    parser.add_argument(
        "--margins",
        action="store_true",
        default=None,
        help="model the response outside the windows too; use it with --order 2",
    )


def events(parser: ArgumentParser) -> None:
    """Add the events and their model."""
    add = parser.add_argument
    add(
        "--window",
        nargs=3,
        action="append",
        required=True,
        metavar=("EVENT", "TMIN", "TMAX"),
        help="an event and its window in seconds; repeat for each",
    )
    add(
        "--formula",
        nargs=2,
        action="append",
        metavar=("EVENT", "FORMULA"),
        help="such as fixation 'category + spline(size, 4)'; repeat for each",
    )
    tables(parser, "events")
    add(
        "--code",
        nargs=2,
        action="append",
        metavar=("EVENT", "CODE"),
        help="name a trigger code; repeat for each",
    )
    add(
        "--trial-start",
        nargs="+",
        metavar="EVENT",
        help="the events that begin a trial",
    )
    add("--order", type=int, help="the most events in one term (default 1)")
    add(
        "--interaction",
        nargs="+",
        action="append",
        metavar="EVENT",
        help="primary, then modulators",
    )
    add("--basis", choices=("spline", "fourier", "polynomial", "linear"))
    add("--n-basis", type=int, metavar="N", help="functions per interval (default 3)")
    add("--solver", choices=("time", "dense", "structured", "hansen"))


def design(parser: ArgumentParser) -> None:
    """Add what ``check-design`` reads."""
    add = parser.add_argument
    add("source", type=Path, metavar="FILE", help="an event table, or a recording")
    add("--sfreq", type=positive, help="the sampling rate, for a table")
    output(parser)


def blocks(parser: ArgumentParser) -> None:
    """Add the blocks and the band."""
    add = parser.add_argument
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either("--blocks", nargs="+", metavar="NAME", help="the task blocks' names")
    either(
        "--condition",
        nargs="+",
        action="append",
        metavar=("CONDITION", "NAME"),
        help="a kind of block and its markers, such as left T1; repeat for each",
    )
    tables(parser, "blocks")
    add(
        "--duration",
        dest="end",
        action="append",
        type=float,
        metavar="SECONDS",
        help="the blocks' length",
    )
    add(
        "--until",
        dest="end",
        action="append",
        metavar="NAME",
        help="or the marker that ends them",
    )
    add(
        "--band",
        nargs=2,
        type=float,
        metavar=("FMIN", "FMAX"),
        help="in Hz (default 17 23)",
    )


def orf(parser: ArgumentParser) -> None:
    """Add the model of an ORF."""
    add = parser.add_argument
    add("--model", choices=("linear", "nonlinear", "univariate", "boxcar"))
    add("--pole", type=number_or_word, help="a number, auto or channel")
    add("--support", type=number_or_word, help="seconds (default 2), or auto")
    add("--average", action="store_true", help="fit block averages, as the paper does")


def depth(parser: ArgumentParser) -> None:
    """Add the model of a depth map."""
    add = parser.add_argument
    add("--orf", help="published, boxcar, or a saved fit")
    add("--noise", choices=("ar", "ols", "robust"), help="the noise model (default ar)")
    add("--part", choices=("whole", "suppression", "rebound"))


def aespa(parser: ArgumentParser) -> None:
    """Add the stimulus and its model."""
    add = parser.add_argument
    either = parser.add_mutually_exclusive_group(required=True).add_argument
    either(
        "--stimulus",
        nargs="+",
        help="a channel's or marker's name; or sound, .mat, .npy or table files: one "
        "for all runs or each",
    )
    either(
        "--feature",
        nargs="+",
        action="append",
        metavar=("NAME", "STIMULUS"),
        help="one of several features, given as for --stimulus; repeat for each",
    )
    add(
        "--window",
        nargs=3,
        action="append",
        metavar=("FEATURE", "TMIN", "TMAX"),
        help="a feature's own window, in place of --tmin and --tmax",
    )
    add(
        "--steps",
        nargs="+",
        action="extend",
        metavar="FEATURE",
        help="the tables or markers whose events last; the others are impulses",
    )
    add(
        "--value",
        nargs=2,
        action="append",
        metavar=("FEATURE", "COLUMN"),
        help="the column that gives a feature's events their heights",
    )
    add(
        "--rows",
        nargs="+",
        action="append",
        metavar=("FEATURE", "NAME"),
        help="the rows of a feature's table to use (default: all but pauses)",
    )
    add("--stimulus-variable", metavar="NAME", help="which one in a .mat file")
    add(
        "--stimulus-sfreq",
        type=positive,
        metavar="HZ",
        help="a .mat or .npy file's rate (default: the one it holds, else the data's)",
    )
    add(
        "--onset",
        metavar="WHEN",
        help="when a file starts: a marker's name, or seconds as 1.5s",
    )
    add("--tmin", type=float, help="in seconds (default -0.2)")
    add("--tmax", type=float, help="in seconds (default 0.4)")
    add("--order", type=int, choices=(1, 2))
    add("--penalty", choices=("ridge", "smooth"))
    add("--solver", choices=("auto", "dense", "structured"))
    add("--direction", choices=("forward", "backward"))

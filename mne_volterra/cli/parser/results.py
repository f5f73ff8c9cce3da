"""The flags that say what to test and to write."""

from argparse import ArgumentParser
from pathlib import Path

from .values import contrast, folds, natural, whole


def output(parser: ArgumentParser) -> None:
    """Add where to write."""
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        metavar="PREFIX",
        help="how the files' names begin (default: the command)",
    )
    add("--overwrite", action="store_true", help="replace existing files")


def resume(parser: ArgumentParser) -> None:
    """Add going on after an interruption."""
    parser.add_argument(
        "--resume",
        action="store_true",
        help="keep the subjects that were finished with the same settings and files",
    )


def csv(parser: ArgumentParser) -> None:
    """Add tidy tables."""
    parser.add_argument("--csv", action="store_true", help="write tidy tables too")


def scores(parser: ArgumentParser) -> None:
    """Add held-out scores."""
    add = parser.add_argument
    add(
        "--cv",
        type=folds,
        default=5,
        metavar="N",
        help="folds for held-out scores; 0 skips them",
    )


def contrasts(parser: ArgumentParser) -> None:
    """Add the contrasts."""
    parser.add_argument(
        "--contrast",
        dest="contrasts",
        action="append",
        type=contrast,
        metavar="TEXT",
        help="such as 'face - car', 'cue(side=left) - cue(side=right)' or, for an ORF, "
        "'block(duration=4, condition=left)'; repeatable",
    )


def terms(parser: ArgumentParser) -> None:
    """Add the whole terms."""
    parser.add_argument(
        "--term",
        dest="contrasts",
        action="append",
        nargs="+",
        metavar="NAME",
        help="test a whole term: its event, then such as category:side; repeatable. "
        "Beside --group-formula, one word is a --group-term",
    )


def tests(parser: ArgumentParser) -> None:
    """Add where and how to test."""
    add = parser.add_argument_group("tests").add_argument
    add("--test-picks", nargs="+", metavar="NAME", help="the channels to test")
    add(
        "--region",
        nargs="+",
        action="append",
        metavar=("NAME", "CHANNEL"),
        help="test a mean (left C3 CP3), weights (side C3=1 C4=-1) or .label files; "
        "repeat for each",
    )
    add("--correction", choices=("max", "cluster", "tfce", "none"), help="default max")
    add("--permutations", type=natural, metavar="N", help="default 1000")
    add("--seed", type=whole, metavar="N", help="of the permutations (default 0)")


def times(parser: ArgumentParser) -> None:
    """Add when to test."""
    add = parser.add_argument_group("times of tests").add_argument
    for flag, text in [
        ("--test-window", "the times to test"),
        ("--test-baseline", "times whose mean is subtracted first"),
    ]:
        add(flag, nargs=2, type=float, metavar=("TMIN", "TMAX"), help=text)


def sources(parser: ArgumentParser) -> None:
    """Add testing a fit of the sensors at the sources."""
    add = parser.add_argument_group("tests at the sources").add_argument
    add(
        "--test-sources",
        action="store_true",
        default=None,
        help="test each contrast through --inverse, with dSPM",
    )
    add("--pick-ori", choices=("normal",), help="by default all three orientations")


def subjects(parser: ArgumentParser) -> None:
    """Add the model of the subjects, also by the short names that are still free."""
    add = parser.add_argument_group("a model of the subjects").add_argument

    def flags(name: str) -> list[str]:
        is_free = f"--{name}" not in parser._option_string_actions
        return [f"--group-{name}", *[f"--{name}"] * is_free]

    add(
        *flags("formula"),
        metavar="FORMULA",
        help="of the columns of participants.tsv, such as 'group + age'",
    )
    add(
        *flags("term"),
        action="append",
        metavar="NAME",
        help="the term of it to test (default: the adjusted mean)",
    )


def anatomy(parser: ArgumentParser) -> None:
    """Add the anatomy."""
    parser.add_argument(
        "--subjects-dir",
        type=Path,
        metavar="DIR",
        help="FreeSurfer's, to draw the cortex and to locate peaks",
    )

"""Find a stimulus and its sampling rate in a .mat or .npy file."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.lib import format as npy

from ...adapters.types import FileName
from ...core.base.checks import check_name, check_positive
from ...core.base.disk import OversizedError, check_unpacked
from ...core.base.journal import listing, warn
from ...core.base.types import Array
from .matlab import Variable, read_variables
from .stimulus import Sampling, Stimulus

_RATE = re.compile(r"fs|sr|sfreq|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?)", re.I)
# Names such as fs_audio may be this stimulus's rate or another signal's.
_SOME_RATE = re.compile(
    rf"({_RATE.pattern})(_\w+|(?-i:[A-Z])\w*)?|\w+(_fs|(?-i:Fs))", re.I
)
# The Continuous-event Neural Data (CND) format keeps these beside its features.
_BOOKKEEPING = ("trialIdxs", "stimIdxs", "condIdxs")


class Stored(NamedTuple):
    """An array, or one for each trial, as stored; and its rate in Hz, if known."""

    values: Array | list[Array]
    sfreq: float | None

    def as_stimuli(
        self, sfreq: float, onset: float | str, method: Sampling = "auto"
    ) -> Stimulus | list[Stimulus]:
        """Make a Stimulus of each trial, taking the longer axis for time."""

        def convert(values: Array) -> Stimulus:
            tall = values.ndim == 2 and values.shape[0] > values.shape[1]
            return Stimulus(values.T if tall else values, sfreq, onset, method)

        if isinstance(self.values, list):
            return [convert(trial) for trial in self.values]
        return convert(self.values)


def read_stimulus(
    fname: FileName,
    variable: str | None = None,
    *,
    sfreq: float | None = None,
    onset: float | str = 0.0,
    method: Sampling = "auto",
) -> Stimulus | list[Stimulus]:
    """Read a stimulus, such as an envelope, from a MATLAB or NumPy file.

    Parameters
    ----------
    fname : path-like
        A .mat file of any version, or a .npy file. The longer axis of a matrix is time
        and the other holds features. A cell array, or the first axis of a 3-D NumPy
        array, holds trials.
    variable : str | None
        Which variable of a .mat file to read, if it has several that could be a
        stimulus: a name, a field such as ``"stim.data"``, or one of the ``names`` of a
        CND file's features.
    sfreq : float | None
        The rate in Hz. None takes the one stored beside the values, as ``fs``,
        ``srate``, ``sfreq`` or the like.
    onset : float | str
        When it starts in the recording, as for :class:`Stimulus`.
    method : "auto" | "hold" | "resample"
        How it is brought to the data's rate, as for :class:`Stimulus`.

    Returns
    -------
    stimulus : Stimulus | list of Stimulus
        A list, with one for each run or epoch, if the file holds several trials.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_volterra as mv
    >>> np.save("envelope.npy", np.random.default_rng(0).random(640))
    >>> mv.read_stimulus("envelope.npy", sfreq=64).data.shape
    (640,)
    """
    stored = read_stored(Path(fname), variable, sfreq)
    if stored.sfreq is None:
        raise ValueError(f"{fname} does not hold a sampling rate. Give it as sfreq.")
    return stored.as_stimuli(stored.sfreq, onset, method)


def is_array_file(fname: FileName) -> bool:
    """Tell by its name whether a file holds arrays."""
    return Path(fname).suffix.lower() in (".mat", ".npy")


def read_stored(path: Path, variable: str | None, sfreq: float | None) -> Stored:
    """Read a stimulus's values, and its rate unless ``sfreq`` gives it."""
    if sfreq is not None:
        check_positive("sfreq", sfreq)
    if variable is not None:
        check_name("variable", variable)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if not is_array_file(path):
        raise ValueError(
            f"{path} is not a .mat or .npy file. For sound, use audio_envelope."
        )
    is_matlab = path.suffix.lower() == ".mat"
    try:
        content: Any = read_variables(path) if is_matlab else _read_npy(path)
    except OversizedError as error:
        raise ValueError(f"{path} {error}") from None
    except Exception as error:  # a damaged file can make its reader raise anything
        raise ValueError(f"Cannot read {path}: {error}") from error
    if is_matlab:
        name, values = _choose(content, variable, path)
        return Stored(values, _rate(content, name, sfreq, path))
    if variable is not None:
        warn(f"The variable {variable!r} has no effect: {path} holds only one array.")
    if not _is_real(content) or not 1 <= content.ndim <= 3:
        raise ValueError(f"{path} must hold real numbers, in 1 to 3 dimensions.")
    return Stored(list(content) if content.ndim == 3 else content, sfreq)


def _read_npy(path: Path) -> Array:
    """Read an array, unless it declares more than its file holds."""
    with path.open("rb") as file:
        is_first = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = header(file)
    sizes = {f"shape {shape}": math.prod(shape) * dtype.itemsize}
    check_unpacked(sizes, path.stat().st_size, 1e8)
    return np.load(path)


def _is_real(value: Variable) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def _is_series(value: Variable) -> bool:
    return _is_real(value) and value.ndim == 2 and value.size > 1


def _is_cell(value: Variable) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray) and value.dtype == object and value.size > 0


def _split_features(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Make a variable of each named row in a CND cell array of features × trials."""
    split: dict[str, Variable] = {}
    for name, value in variables.items():
        labels = variables.get(name.removesuffix("data") + "names")
        if _is_cell(value) and _is_cell(labels) and labels.size == len(value):
            rows = {
                f"{name}.{label}": row
                for label, row in zip(labels.flat, value, strict=True)
            }
            if len(rows) == len(value):
                split |= rows
                continue
        split[name] = value
    return split


def _choose(
    variables: dict[str, Variable], variable: str | None, path: Path
) -> tuple[str, Array | list[Array]]:
    """Find the one variable that is meant."""
    variables = _split_features(variables)
    if variable is None:
        meant = [name for name in variables if not name.endswith(_BOOKKEEPING)]
    elif variable in variables:
        meant = [variable]
    else:
        meant = [name for name in variables if f".{variable}." in f".{name}."]
    # Whatever is large enough counts as a rival, even if it cannot be used.
    found = [name for name in meant if _holds_series(variables[name])]
    if len(found) > 1:
        raise ValueError(
            f"{path} has several variables that could be the stimulus: "
            f"{listing(found)}. Name one with variable= or --stimulus-variable."
        )
    if not found:
        called = "" if variable is None else f" called {variable!r}"
        raise ValueError(
            f"{path} has no series of real numbers{called}. Its variables are "
            f"{listing(variables)}."
        )
    name, value = found[0], np.asarray(variables[found[0]])
    trials = list(value.flat) if _is_cell(value) else [value]
    if not all(map(_is_series, trials)) or (
        _is_cell(value) and value.size != max(value.shape)
    ):
        raise ValueError(
            f"{name!r} in {path} has shape {value.shape}. Save it as a matrix of time "
            "× features, or as one row of cells with such a matrix in every cell."
        )
    return name, trials if len(trials) > 1 else trials[0]


def _holds_series(value: Variable) -> bool:
    if _is_cell(value):
        return any(map(_holds_series, value.flat))
    return _is_real(value) and value.size > 1


def _rate(
    variables: dict[str, Variable], name: str, given: float | None, path: Path
) -> float | None:
    """Settle the rate of a variable: the one given, else the one stored nearest."""
    rates = _rates_near(variables, name)
    values = set(rates.values())
    stored = ", ".join(f"{key} = {value:g}" for key, value in rates.items())
    certain = len(values) == 1 and any(map(_RATE.fullmatch, rates))
    if given is not None:
        if certain and not np.isclose(given, min(values)):
            warn(f"{path} has {stored}, but the given {given:g} Hz is used.")
        return given
    if not rates:
        return None
    if not certain or not 0 < min(values) < np.inf:
        raise ValueError(
            f"The rate of {name!r} is unclear: {path} has {stored}. Give it with "
            "sfreq= or --stimulus-sfreq."
        )
    return values.pop()


def _rates_near(variables: dict[str, Variable], name: str) -> dict[str, float]:
    """List the rates in the innermost struct around a variable that has any."""
    while name:
        name = name.rpartition(".")[0]
        rates: dict[str, float] = {}
        for key, value in variables.items():
            struct, _, field = key.rpartition(".")
            if struct == name and _SOME_RATE.fullmatch(field):
                # A struct array has a rate for every trial.
                for each in value.flat if _is_cell(value) else [value]:
                    if _is_real(each) and each.size == 1:
                        rate = float(each.item())
                        clash = rates.get(field, rate) != rate
                        rates[f"another {field}" if clash else field] = rate
        if rates:
            return rates
    return {}

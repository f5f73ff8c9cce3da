"""Tell what electrodes are referred to. An Info says only whether that was changed."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import mne
import numpy as np

from ...core.base.journal import listing
from ...core.base.types import Array
from .private import loaded_data
from .projectors import is_average, touching

_N_SAMPLES = 400
# A sum of channels is zero if it is this small beside a typical channel.
_ZERO = 1e-3


@dataclass(frozen=True)
class Reference:
    """What is known of a reference.

    Attributes
    ----------
    custom : bool
        Whether it was changed in MNE, directly or by a projector.
    channels : list of str
        The electrodes whose mean is zero, if any were found.
    average : bool
        Whether it is the average, perhaps of slightly other electrodes.
    examined : bool
        Whether there were data to look at, so that finding nothing means something.
    """

    custom: bool
    channels: list[str] = field(default_factory=list)
    average: bool = False
    examined: bool = False

    @classmethod
    def declared(cls, info: mne.Info, kind: str, projected: bool) -> "Reference":
        """Read an Info. With ``projected``, pending projectors count as applied."""
        names = electrodes(info, kind) if info["projs"] else []
        for proj in touching(info, names, None if projected else True):
            if is_average(proj):
                used = set(proj["data"]["col_names"]) - set(info["bads"])
                return cls(True, [name for name in names if name in used], True, True)
        return cls(bool(info["custom_ref_applied"]))

    @classmethod
    def of(
        cls, inst: mne.io.BaseRaw | mne.BaseEpochs, kind: str, projected: bool
    ) -> "Reference":
        """Look for the electrodes that sum to zero, in three short stretches."""
        declared = cls.declared(inst.info, kind, projected)
        names = electrodes(inst.info, kind)
        if declared.average or len(names) < 2:
            return declared
        good = np.isin(names, inst.info["bads"], invert=True)
        # Adding an average projector clears MNE's flag, whatever came before.
        search = declared.custom or any(map(is_average, inst.info["projs"]))
        votes: Counter[tuple[tuple[int, ...], bool]] = Counter()
        for sample in _samples(inst, names):
            if sample.shape[1] > 2 and (sample != sample[:, :1]).any(1)[good].any():
                votes[_examine(sample, good, declared.custom, search)] += 1
            if 2 in votes.values():  # the third could not outvote them
                break
        if not votes:
            return declared
        rows, average = votes.most_common(1)[0][0]
        return cls(declared.custom, [names[row] for row in rows], average, True)

    def differs(self, other: "Reference", names: Collection[str]) -> bool:
        """Tell whether two references seem to differ, given the channels in both."""
        if (self.average and other.average) or (
            self.channels and set(self.channels) == set(other.channels)
        ):
            return False
        if self.custom != other.custom:
            return True
        if not (self.custom or self.average or other.average):
            return False  # a flat channel is then more likely dead than the reference
        return any(
            a.channels and b.examined and (b.channels or set(a.channels) <= set(names))
            for a, b in ((self, other), (other, self))
        )

    def __str__(self) -> str:
        if self.average:
            return "the average"
        if self.custom and self.channels:
            return listing(self.channels, 4)
        return "a custom one" if self.custom else "as recorded"


def electrode_kind(types: Collection[str]) -> str | None:
    """Choose the channel type that ``set_eeg_reference`` would."""
    return next((k for k in ("eeg", "ecog", "seeg", "dbs") if k in types), None)


def channel_types(info: mne.Info) -> list[str]:
    """Name each channel's type. MNE is slow at this, so alike ones are asked once."""
    keys = [(ch["kind"], ch["unit"], ch["coil_type"]) for ch in info["chs"]]
    rows = {key: row for row, key in enumerate(keys)}
    types = {key: mne.channel_type(info, row) for key, row in rows.items()}
    return [types[key] for key in keys]


def electrodes(info: mne.Info, kind: str | None) -> list[str]:
    """Name the channels of a type, good or bad."""
    types = zip(info["ch_names"], channel_types(info), strict=True)
    return [name for name, each in types if each == kind]


def _samples(
    inst: mne.io.BaseRaw | mne.BaseEpochs, names: list[str]
) -> Iterator[Array]:
    index = {name: k for k, name in enumerate(inst.ch_names)}
    rows = np.array([index[name] for name in names])
    for share in (0.2, 0.5, 0.8):
        if isinstance(inst, mne.BaseEpochs):
            sample = inst.get_data(copy=False)[
                int(share * len(inst)), rows, :_N_SAMPLES
            ]
        else:
            start = int(share * max(inst.n_times - _N_SAMPLES, 0))
            times = slice(start, min(start + _N_SAMPLES, inst.n_times))
            sample = (
                loaded_data(inst)[rows, times] if inst.preload else inst[rows, times][0]
            )
        sample = np.asarray(sample.real, dtype=float)
        # The bound also keeps squares finite, whatever a bad span holds.
        usable = np.abs(sample) < 1e100
        yield sample if usable.all() else sample[:, usable.all(0)]


def _examine(
    sample: Array, good: Array, custom: bool, search: bool
) -> tuple[tuple[int, ...], bool]:
    """Find the rows that sum to zero, and tell whether they amount to the average."""
    centred, usable = sample - sample.mean(1, keepdims=True), np.flatnonzero(good)
    typical = np.median(np.vecdot(centred, centred)[good])

    def power(rows: Array) -> float:
        total = np.bincount(rows, minlength=len(good)) @ centred
        return total @ total

    candidates = [usable, np.arange(len(good))]
    if search:
        own = centred[usable] @ centred[usable].T
        pairs = own.diagonal()[:, None] + own.diagonal() + 2 * own
        weakest = np.abs(np.linalg.eigh(own)[1][:, 0])
        candidates += [
            usable[np.unique(np.unravel_index(pairs.argmin(), pairs.shape))],
            usable[weakest > weakest.max() / 2],
        ]
    for k, rows in enumerate(candidates):
        if power(rows) < _ZERO**2 * typical * len(rows):
            return tuple(rows.tolist()), k < 2 or len(rows) > max(0.8 * len(usable), 2)
    # Interpolating or dropping a few electrodes leaves the sum small, but not zero.
    return (), bool(custom and power(usable) < len(usable) * typical / 4)

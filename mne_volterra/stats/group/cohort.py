"""The subjects of a group test: named, paired, checked and stacked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import mne
import numpy as np

from ...adapters.recording.measurement import pool_results
from ...adapters.recording.space import Space, is_source_estimate
from ...adapters.types import Picks
from ...core.base.journal import listing
from ...core.base.types import Array
from ...core.effects.effect import Contrast, Effect
from ...core.effects.kernels import Waveform
from ...orf.blocks.effect import ALIKE
from ...results.base import Result
from ...results.fit import VolterraFit
from ...results.kernel import Wrapper
from ...results.methods import merged
from ...results.origin import Origin
from ...results.poolable import Member, check_pool, some, unmeasured
from ...results.pooling import Several, require_one_brain
from ..contrast.methods import Source
from ..contrast.result import check_contrast
from ..resampling.maps import Localisation, Regions, require_same_regions
from ..resampling.scope import Scope
from .average import require_same_model
from .bias import warn_of_bias
from .samples import Sample, SubjectResult, as_sample, naming
from .terms import Reading, plan_reading
from .wording import own_steps

#: The tested channels, and any projector that each result has still to go through.
Pooled = tuple[Space, list[Array | None]]


@dataclass(frozen=True)
class Cohort:
    """What the subjects gave.

    Attributes
    ----------
    samples : dict of str to Sample
        Every result, by where the user gave it, such as ``fits['sub-01']``.
    rows : list of tuple of str
        For each subject the name of their result, and of any that is subtracted.
    keys : list
        For each subject, their key or position.
    n_versus : int
        How many of the last subjects are a second group.
    label : str
        What the values are.
    steps : list of str
        What was done in each subject, in sentences for a paper.
    fits, contrast
        If the results are fits: those by name, and what is taken of them.
    whole : Cohort | None
        If the samples are regions, the cohort whose channels they combine.
    reading : Reading | None
        How a whole term is read.
    """

    samples: dict[str, Sample]
    rows: list[tuple[str, ...]]
    keys: list[object]
    n_versus: int
    label: str
    steps: list[str]
    fits: dict[str, VolterraFit]
    contrast: Contrast | None
    whole: "Cohort | None" = None
    reading: Reading | None = None

    @classmethod
    def of(
        cls,
        first: Several[SubjectResult],
        second: Several[SubjectResult] | None,
        paired: bool,
        contrast: Contrast | None,
    ) -> Self:
        """Take each subject's values, and check that they are of one kind."""
        sides = {"fits": _by_key(first, "fits")}
        if second is not None:
            sides["versus"] = _by_key(second, "versus")
        elif paired:
            raise ValueError("paired=True needs the other session, as versus=.")
        keys = [key for side in sides.values() for key in side]
        samples, labels = dict[str, Sample](), []
        for side, results in sides.items():
            own = {}
            for key, result in results.items():
                with naming(name := f"{side}[{key!r}]"):
                    own[name] = as_sample(result, contrast)
            labels.append(_one("contrast", {n: s.label for n, s in own.items()}))
            samples |= own
        _one("kind", {name: sample.source for name, sample in samples.items()})
        _one("unit", {name: s.wrapper.unit.label for name, s in samples.items()})
        _one("inverse", {n: str(s.localisation or "none") for n, s in samples.items()})
        require_same_regions({n: s.wrapper.space for n, s in samples.items()})
        given = [result for side in sides.values() for result in side.values()]
        fits = {
            name: result
            for name, result in zip(samples, given, strict=True)
            if isinstance(result, VolterraFit)
        }
        if fits:
            require_same_model(list(fits.values()))
        taken = check_contrast(next(iter(fits.values())), contrast) if fits else None
        label = labels[0] if len(set(labels)) == 1 else "({}) - ({})".format(*labels)
        steps = merged([list(own_steps(r, contrast)) for r in given], "results")
        if not paired:
            rows: list[tuple[str, ...]] = [(name,) for name in samples]
            n_versus = len(sides.get("versus", ()))
            return cls(samples, rows, keys, n_versus, label, steps, fits, taken)
        _check_pairs(sides, isinstance(first, Mapping), isinstance(second, Mapping))
        rows = [(f"fits[{key!r}]", f"versus[{key!r}]") for key in sides["fits"]]
        return cls(samples, rows, list(sides["fits"]), 0, label, steps, fits, taken)

    @property
    def source(self) -> Source:
        """What kind of result the subjects gave."""
        return next(iter(self.samples.values())).source

    @property
    def is_whole(self) -> bool:
        """Whether the values are what whole fits predict, and not their kernels."""
        models = (fit.estimator.model_ for fit in self.fits.values())
        return isinstance(self.contrast, Effect) and next(models).is_whole(
            self.contrast
        )

    @property
    def localisation(self) -> Localisation | None:
        """How the subjects' tests projected to sources, if they did."""
        return next(iter(self.samples.values())).localisation

    @property
    def names(self) -> list[str]:
        """Each subject's key; where those repeat, with its argument."""
        names = list(map(str, self.keys))
        return names if len(set(names)) == len(names) else [row[0] for row in self.rows]

    @cached_property
    def members(self) -> dict[str, Member]:
        """The results, as the check of what can be pooled sees them."""
        samples = (self.whole or self).samples
        return {name: sample.as_member() for name, sample in samples.items()}

    def origin(self, rows: list[str], compares: bool) -> Origin:
        """Check that the subjects can be pooled, and give the origin of the group.

        ``rows`` are the tested channels, and ``compares`` says whether the test is of
        how subjects differ.
        """
        if self.whole is not None:
            name, sample = next(iter(self.samples.items()))
            assert sample.weights is not None
            names = np.array(self.members[name].space.names)
            rows = names[abs(sample.weights).sum(0) > 0].tolist()
        origin = check_pool(self.members, "test", self.rows, rows)
        if self.contrast is not None:
            warn_of_bias(self.fits, self.contrast, compares or len(self.rows[0]) > 1)
        return origin

    def read_for(self, compares: bool) -> Self:
        """Settle how a whole term is read, for a mean or a test that ``compares``."""
        reading = plan_reading(self.samples, compares or len(self.rows[0]) > 1)
        words = f", {reading.words}" if reading and reading.words else ""
        return replace(self, reading=reading, label=self.label + words)

    def in_regions(self, regions: Regions) -> Self:
        """Combine each subject's own channels, so that no others need be shared."""
        require_one_brain([sample.wrapper.space for sample in self.samples.values()])
        samples, lacking = {}, unmeasured(self.members).max(0)
        for name, sample in self.samples.items():
            with naming(name):
                samples[name] = sample.in_regions(regions, lacking)
        require_same_regions({name: s.wrapper.space for name, s in samples.items()})
        return replace(self, samples=samples, whole=self)

    def channels(self, picks: Picks) -> tuple[Space, list[str]]:
        """Give the first subject's whole space, and the picks, which all must have."""
        spaces = {name: sample.wrapper.space for name, sample in self.samples.items()}
        require_one_brain(list(spaces.values()))
        chosen = {}
        for name, space in spaces.items():
            with naming(name):
                chosen[name] = np.array(space.names)[space.indices(picks)].tolist()
        every = list(dict.fromkeys(row for rows in chosen.values() for row in rows))
        for name, rows in chosen.items():
            if missing := sorted(set(every) - set(rows)):
                raise ValueError(
                    f"The subjects have different channels: {name} lacks "
                    f"{listing(missing, 8)}. Interpolate bad channels or morph sources "
                    "before fitting, or pick by name those that all have."
                )
        space = next(iter(spaces.values()))
        if not self.whole and (lacking := unmeasured(self.members).any(0)).any():
            left_out = set(np.array(space.names)[lacking].tolist())
            if not (every := [row for row in every if row not in left_out]):
                raise ValueError(
                    "No picked source holds data in every subject. Leave out the "
                    "subjects who lack them, or pick others."
                )
        return space, every

    def pooled(self, space: Space) -> Pooled:
        """Check the subjects' references and projectors at the tested channels."""
        return pool_results([s.wrapper.space for s in self.samples.values()], space)

    def stack(self, pooled: Pooled, scope: Scope) -> tuple[Array, Waveform, Wrapper]:
        """Get the values, shape (n_subjects, k, n_channels, n_times).

        Also gives a waveform with their times and a subject's mean noise gain, and the
        wrapper of the tested channels.
        """
        wrappers = {name: sample.wrapper for name, sample in self.samples.items()}
        space, matrices = pooled
        projectors = dict(zip(wrappers, matrices, strict=True))
        waves, wanted, stops = {}, space.names, self._common_stops()
        for name, sample in self.samples.items():
            given = self.reading.of(sample) if self.reading else [sample.waveform]
            with naming(name):
                waves[name] = [
                    scope.of(replace(each, data=each.data[:, : stops.get(name)]))
                    for each in given
                    if each is not None
                ]
        _one("times", {name: _times(own[0]) for name, own in waves.items()})

        def values(name: str) -> Array:
            index = {row: k for k, row in enumerate(wrappers[name].space.names)}
            rows, matrix = [index[row] for row in wanted], projectors[name]
            parts = [waveform.data for waveform in waves[name]]
            if matrix is not None and wrappers[name].unit.linear:
                parts = [matrix @ part for part in parts]
            own = np.array([part[rows] for part in parts], float)
            if (lost := ~np.isfinite(own).all((0, 2))).any():
                where = listing(np.array(wanted)[lost], 5)
                raise ValueError(
                    f"{name} has no finite value at {where}. Leave those out with "
                    "picks, or leave the subject out."
                )
            return own

        first = waves[self.rows[0][0]]
        axes = first[0]
        data = np.empty((len(self.rows), len(first), len(wanted), len(axes.times)))
        for own, (name, *subtracted) in zip(data, self.rows, strict=True):
            own[:] = values(name)
            for other in subtracted:
                had_any = own.any()
                own -= values(other)
                if had_any and not own.any():
                    raise ValueError(
                        f"{name} and {other} are the same. Give each subject's two "
                        "sessions or conditions."
                    )
        gain = sum(own[0].noise_gain for own in waves.values()) / len(data)
        wrapper = replace(
            wrappers[self.rows[0][0]], space=space, uneven=False, variance=None
        )
        return data, replace(axes, noise_gain=gain), wrapper

    def _common_stops(self) -> dict[str, int]:
        """Say where to cut the results that outlast another, from the end.

        A fit's support and the rest after a block both suit each subject's pauses.
        """
        sizes = {
            name: len(fit.arrays[next(iter(fit))].at().times)
            for name, fit in self.fits.items()
            if fit.estimator.model_.ends_at_zero
        }
        blocks = {n: s.duration for n, s in self.samples.items() if s.duration}
        if blocks and max(blocks.values()) > ALIKE * min(blocks.values()):
            _one("the length of a block", {n: f"{d:g} s" for n, d in blocks.items()})
        for name in blocks:
            waveform = self.samples[name].waveform
            assert waveform is not None
            sizes[name] = round(waveform.times[-1] * waveform.sfreq)
        least = min(sizes.values(), default=0)
        return {name: least - size for name, size in sizes.items() if size > least}


def _by_key(results: Any, name: str) -> dict[object, SubjectResult]:
    is_one = isinstance(results, Result | mne.Evoked | str) or is_source_estimate(
        results
    )
    if hasattr(results, "iloc"):  # a table has a row for each subject
        if not results.index.is_unique:
            raise ValueError(f"{name} names a subject twice. Give each one row.")
        results = {key: results.iloc[k] for k, key in enumerate(results.index)}
    found: dict[object, SubjectResult] = {}
    if isinstance(results, Iterable) and not is_one:
        found = dict(
            results.items() if isinstance(results, Mapping) else enumerate(results)
        )
    if len(found) < 2:
        raise TypeError(
            f"{name} must be a list or dict of at least 2 results, one for each "
            f"subject; got {type(results).__name__}"
            + f" of {len(found)}."
            * (not is_one)
        )
    return found


def _one(what: str, values: Mapping[str, str]) -> str:
    """Give the value that all subjects have, or name those who differ from most."""
    listed = list(values.values())
    usual = max(listed, key=listed.count)
    if odd := [name for name, value in values.items() if value != usual]:
        raise ValueError(
            f"The subjects differ in {what}: {values[odd[0]]} in {some(odd)}, "
            f"but {usual} in the others. Analyse them all alike."
        )
    return usual


def _times(waveform: Waveform) -> str:
    first, last = np.round(waveform.times[[0, -1]], 6) + 0.0
    return f"{first:g} to {last:g} s in {len(waveform.times)} samples"


def _check_pairs(sides: dict[str, dict], *are_dicts: bool) -> None:
    if len(set(are_dicts)) > 1:
        raise TypeError(
            "To be paired, fits and versus must both be dicts, or both lists."
        )
    first, second = sides.values()
    alone = [f"fits[{key!r}]" for key in first if key not in second]
    alone += [f"versus[{key!r}]" for key in second if key not in first]
    if alone:
        raise ValueError(
            f"{some(alone)} cannot be paired: fits has {len(first)} subjects "
            f"and versus {len(second)}. Give both sessions of each, or leave them out."
        )

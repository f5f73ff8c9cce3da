"""Whatever a subject gives, as waveforms on the same channels and times."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...adapters.recording.space import Sensors, Sources, Space, is_source_estimate
from ...adapters.types import SourceCourses
from ...core.base.journal import listing, note, warn
from ...core.base.types import Array, Index
from ...core.base.units import Unit
from ...core.effects.effect import Contrast, Effect
from ...core.effects.kernels import (
    Expansion,
    Family,
    LagSurface,
    Waveform,
    shared_grid,
    spread_over,
)
from ...core.effects.mixing import terms_of
from ...orf.depth.result import ModulationDepth
from ...results.fit import VolterraFit
from ...results.kernel import Kernel, Wrapper
from ...results.origin import Origin
from ...results.poolable import Member
from ...viz.canvas import term_label
from ..contrast.methods import Source
from ..contrast.result import ContrastTest, check_contrast
from ..contrast.shares import Stretches
from ..prediction.result import ModelComparison, PermutationTest
from ..resampling.maps import Localisation, Regions, region_weights
from ..resampling.scope import Scope
from .wording import depth_label

#: What one subject gives to :func:`group_test`.
SubjectResult: TypeAlias = (
    VolterraFit
    | ContrastTest
    | ModulationDepth
    | PermutationTest
    | mne.Evoked
    | SourceCourses
    | ArrayLike
)
# A term is compared between subjects at this many values of each number in it.
_N_VALUES = 7


class Sample(NamedTuple):
    """One subject's values.

    Attributes
    ----------
    source : str
        What kind of result they came from.
    label : str
        What they are.
    wrapper : Wrapper
        Their channels and unit.
    origin : Origin
        Where they come from.
    waveform : Waveform | None
        The values, if they are one for each channel and time, with a sign.
    family : Family | None
        A whole term, which can be read at any value of its predictors.
    scope : Scope
        What is still to be done to the family's waveforms.
    weights : sparse array | None
        What is still to turn their channels into the wrapper's regions.
    localisation : Localisation | None
        How a test projected the values to sources.
    sizes, noise
        As in :class:`Member`, where the result knows them.
    heard : list of int
        The digests of any continuous stimulus behind the values.
    stretches : Stretches | None
        A test's errors in each part of that stimulus.
    """

    source: Source
    label: str
    wrapper: Wrapper
    origin: Origin
    waveform: Waveform | None
    family: Family | None = None
    scope: Scope = Scope(None, None, None)
    weights: sparse.csr_array | None = None
    localisation: Localisation | None = None
    sizes: Array | None = None
    noise: Array | float | None = None
    heard: Sequence[int] = ()
    stretches: Stretches | None = None

    def as_member(self) -> Member:
        """Describe the values to the check of what can be pooled."""
        sizes = self.sizes
        if sizes is None and self.source != "scores":
            kernel = self.waveform or self.family
            assert kernel is not None
            values = kernel.at(*kernel.sample_points(1)[0]).data
            sizes = np.fmax.reduce(np.abs(values), axis=1)
        return Member(self.origin, self.wrapper.space, sizes, self.noise)

    def in_regions(self, regions: Regions, lacking: Array) -> "Sample":
        """Combine the channels or sources, without any that a subject is lacking."""
        some = self.waveform
        if some is None:
            assert self.family is not None
            some = self.family.at(*self.family.sample_points(1)[0])
        # Magnitudes and scores have no sign that an orientation could turn.
        is_size = self.source == "source estimates" and not (some.data < 0).any()
        weights, space = region_weights(
            regions, self.wrapper, some.sfreq, self.localisation, not is_size
        )
        if lacking.any():
            kept = weights @ sparse.diags_array(1.0 * ~lacking)
            if not (left := abs(kept).sum(1)).all():
                raise ValueError(
                    f"No source of {listing(np.array(space.names)[left == 0])} holds "
                    "data in every subject. Leave out the region, or those who lack it."
                )
            weights = sparse.diags_array(abs(weights).sum(1) / left) @ kept
        mixed = self.waveform and replace(some, data=weights @ some.data)
        wrapper = replace(self.wrapper, space=space, variance=None)
        return self._replace(wrapper=wrapper, waveform=mixed, weights=weights)

    def read(self, point: tuple[Index, ...]) -> Waveform:
        """Get the family's waveform at some values of its predictors."""
        assert self.family is not None
        found = self.scope.of(self.family.continued(point))
        if self.weights is None:
            return found
        return replace(found, data=self.weights @ found.data)

    def of_stretch(self, index: int) -> "Sample":
        """Put the errors in one part of the stimulus in place of the values."""
        assert self.stretches is not None and self.stretches.errors is not None
        errors = self.stretches.errors[index].astype(float)
        if self.waveform is not None:
            errors = errors if self.weights is None else self.weights @ errors
            return self._replace(waveform=replace(self.waveform, data=errors))
        assert isinstance(self.family, LagSurface)
        return self._replace(family=replace(self.family, coef=errors))


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Say in which subject an error arose."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {subject}: {error}") from None


def as_sample(result: SubjectResult, contrast: Contrast | None) -> Sample:
    """Take the values of a contrast, or the only ones there are, from a result."""
    if isinstance(result, VolterraFit):
        return _of_fit(result, check_contrast(result, contrast))
    if isinstance(result, ModulationDepth):
        return _of_depth(result, contrast)
    sample = (
        _of_test(result) if isinstance(result, ContrastTest) else _of_values(result)
    )
    if contrast is not None and _label(contrast) != sample.label:
        raise ValueError(
            f"These {sample.source} hold only {sample.label}, so {_label(contrast)} "
            "cannot be taken of them. Leave contrast out."
        )
    return sample


def _label(contrast: Contrast) -> str:
    return str(contrast) if isinstance(contrast, Effect) else term_label(contrast)


def _of_fit(fit: VolterraFit, contrast: Contrast) -> Sample:
    origin, _, sizes, noise = fit.as_member(contrast)
    wrapper, label = fit.wrapper(contrast), _label(contrast)
    sample = Sample("fits", label, wrapper, origin, None, sizes=sizes, noise=noise)
    if any(each.stimulus for each in origin.lineages):
        terms = terms_of(fit.estimator.model_, contrast)
        sample = sample._replace(heard=origin.heard(terms))
    if isinstance(contrast, Effect):
        return sample._replace(waveform=fit.estimator.effect(contrast))
    family = fit.arrays[contrast]
    assert isinstance(family, Family)
    return sample._replace(family=family)


def _of_depth(depth: ModulationDepth, contrast: Contrast | None) -> Sample:
    if isinstance(contrast, tuple):
        raise ValueError(f"A depth map has conditions, but no term {contrast}.")
    try:
        chosen = depth if contrast is None else depth[contrast]
    except KeyError as error:
        raise ValueError(*error.args) from None
    wrapper = Wrapper(depth.space, Unit.fixed("%"), envelope=True)
    waveform = Waveform(chosen.values[:, None], 0, depth.sfreq)
    origin, _, sizes, noise = chosen.as_member()
    return Sample(
        "depth maps",
        depth_label(chosen),
        wrapper,
        origin,
        waveform,
        sizes=sizes,
        noise=noise,
    )


def _of_test(test: ContrastTest) -> Sample:
    if test.is_of_group:
        raise ValueError("This is a test of a group. Give each subject's own test.")
    signed = test.wrapper.spread is None
    localisation = test.procedure.localisation if test.procedure else None
    if not signed and test.family is None and localisation:
        raise ValueError(
            f"This test kept only the size of {test.contrast} over its columns and "
            "three orientations, which a group would always find. Test with "
            "pick_ori='normal', or test a difference of two Effects."
        )
    if not signed and test.family is None:
        raise ValueError(
            f"This test kept only the size of {test.contrast}, which is never "
            "negative, so a group would always find it. Run contrast_test again."
        )
    origin = test.origin or Origin.of_values(test.wrapper.space, test.waveform.data)
    if test.origin is None and any(mark in test.contrast for mark in "=×"):
        warn(
            f"A test of {test.contrast} was saved before version 0.3. If that depends "
            "on a time between events, or is a quadratic term, a filter can fake it in "
            "every subject. Run contrast_test again, which now allows for that."
        )
    baseline = test.procedure.baseline if test.procedure else None
    scope = Scope(test.times[0], test.times[-1], baseline)
    wrapper, waveform = replace(test.wrapper, spread=None), test.waveform
    noise = None
    if test.uncertainty is not None:
        noise = np.mean(test.uncertainty.error.reshape(waveform.data.shape) ** 2, 1)
    return Sample(
        "tests",
        test.contrast,
        wrapper,
        origin,
        waveform if signed else None,
        test.family,
        scope,
        localisation=localisation,
        noise=noise,
        heard=test.stretches.digests if test.stretches else (),
        stretches=test.stretches,
    )


def _of_values(result: Any) -> Sample:
    """Read an Evoked, a source estimate or scores."""
    source: Source = "scores"
    space: Space
    if isinstance(result, mne.Evoked):
        source, label = "Evokeds", "the response"
        good = ~np.isin(result.ch_names, result.info["bads"])
        space = Sensors(result.info).subset(np.array(result.ch_names)[good].tolist())
        wrapper = (
            result.wrapper(space) if isinstance(result, Kernel) else Wrapper(space)
        )
        sfreq = result.info["sfreq"]
        first = round(result.times[0] * sfreq, 2)
        waveform = Waveform(result.data[good], first, sfreq, 1 / result.nave)
    elif is_source_estimate(result):
        source, label, space = "source estimates", "the response", Sources.of(result)
        wrapper, first = Wrapper(space), round(result.tmin * result.sfreq, 2)
        data = result.data.reshape(-1, len(result.times))
        waveform = Waveform(data, first, result.sfreq)
    else:
        label, space, scores = _scores(result)
        wrapper = Wrapper(space, Unit.fixed("r" if label != "the score" else "score"))
        sfreq = space.info["sfreq"] if isinstance(space, Sensors) else 1.0
        waveform = Waveform(scores[:, None], 0, sfreq)
    if np.iscomplexobj(waveform.data):
        raise ValueError("The values are complex. Take their real part or their size.")
    if isinstance(result, PermutationTest):
        origin, _, sizes, _ = result.as_member()
    else:
        origin, sizes = Origin.of_values(space, waveform.data), None
    return Sample(
        source, label, wrapper, origin, waveform, sizes=sizes, noise=waveform.noise_gain
    )


def _scores(result: Any) -> tuple[str, Space, Array]:
    if isinstance(result, ModelComparison):
        return "the gain in held-out r", result.space, result.gain
    if isinstance(result, PermutationTest):
        return "held-out r", result.space, result.scores
    is_array = isinstance(result, Real | np.ndarray | list | tuple) or hasattr(
        result, "iloc"
    )
    if not is_array or (scores := np.atleast_2d(result)).dtype.kind not in "fiu":
        raise TypeError(
            "Each subject gives a fit, a test, a depth map, an Evoked, a source "
            f"estimate or an array of scores; got {type(result).__name__}."
        )
    if scores.ndim > 2:
        raise ValueError(
            "Scores have one value for each channel, or a row of those for each fold; "
            f"got shape {scores.shape}. Give a response over time as an Evoked."
        )
    if len(scores) > 1:
        note("Scores", "each subject's rows were taken for folds, and averaged")
    # A table's labels name the channels, so that their order need not agree.
    names = result.axes[-1] if hasattr(result, "iloc") else range(scores.shape[1])
    return "the score", Sensors.named(list(map(str, names)), 1.0), scores.mean(0)


def waveforms(samples: Mapping[str, Sample]) -> dict[str, list[Waveform]]:
    """Give each subject's one waveform, or their term at points that all cover."""
    families = {name: s.family for name, s in samples.items() if s.family is not None}
    _require_same_levels(families)
    if all(sample.waveform is not None for sample in samples.values()):
        return {name: [s.waveform] for name, s in samples.items() if s.waveform}
    if lacking := [name for name in samples if name not in families]:
        raise ValueError(
            f"Some subjects give a whole term, and {listing(lacking)} one waveform. "
            "Test the same contrast in all."
        )
    points, beyond = _shared_points(families)
    found = {}
    for name in families:
        own = [samples[name].read(point) for point in points]
        # A line is zero at the subject's own mean. Far from that, keep just its slope.
        level = np.mean([each.data for each in own], 0) if beyond else 0
        found[name] = [replace(each, data=each.data - level) for each in own]
    return found


def _require_same_levels(families: dict[str, Family]) -> None:
    levels = {
        name: [sorted(grid.tolist()) for grid in own.grids() if grid.dtype.kind == "U"]
        for name, own in families.items()
    }
    first = next(iter(levels), "")
    for name, found in levels.items():
        if found != levels[first]:
            raise ValueError(
                f"The subjects have different levels of the term: {levels[first]} in "
                f"{first} and {found} in {name}. Test a difference of Effects "
                "between levels that all have."
            )


def _shared_points(families: dict[str, Family]) -> tuple[list[tuple[Index, ...]], bool]:
    """List where to read a term, and tell if that is beyond some subject's range."""
    names, grids, beyond = list(families), [], False
    for axis, own in enumerate(
        zip(*(f.grids() for f in families.values()), strict=True)
    ):
        latest = int(np.argmax([grid[0] for grid in own]))
        earliest = int(np.argmin([grid[-1] for grid in own]))
        start, end = own[latest][0], own[earliest][-1]
        if own[0].dtype.kind == "U" or start <= end:
            grids.append(shared_grid(own))
        elif all(
            isinstance(family, Expansion) and family.bases[axis].is_line
            for family in families.values()
        ):  # a straight line can be read anywhere
            low, high = np.median([grid[[0, -1]] for grid in own], 0)
            grids.append(np.linspace(low, high, _N_VALUES))
            beyond = True
        else:
            raise ValueError(
                f"The subjects have no value of this term in common: it ends at "
                f"{end:g} in {names[earliest]}, and starts at {start:g} in "
                f"{names[latest]}. Leave one of them out, or fit a straight line."
            )
    return spread_over(grids, _N_VALUES), beyond

"""Whatever a subject gives, as waveforms on the same channels and times."""

from collections.abc import Iterator, Sequence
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
    Family,
    LagSurface,
    Waveform,
)
from ...core.effects.mixing import terms_of
from ...orf.depth.result import ModulationDepth
from ...results.fit import VolterraFit
from ...results.kernel import Kernel, Wrapper
from ...results.origin import Origin
from ...results.poolable import Member
from ...results.scores import Scored, Scores, contrast_label, require_no_other
from ..contrast.methods import Source
from ..contrast.result import ContrastTest, check_contrast
from ..contrast.shares import Stretches
from ..resampling.maps import Localisation, Regions, region_weights
from ..resampling.scope import Baseline, Scope
from .wording import depth_label

#: What one subject gives to :func:`group_test`.
SubjectResult: TypeAlias = (
    VolterraFit
    | ContrastTest
    | ModulationDepth
    | Scored
    | mne.Evoked
    | SourceCourses
    | ArrayLike
)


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
    settings : str | None
        Their baseline, or how a map or a score was made, if that is known.
    tails : str | None
        What to do instead, if their basis has tails that keep times from being read.
    duration : float | None
        If they are the observed response to a block, the seconds that it lasts.
    gains_only : bool
        As in :class:`Scores`.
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
    settings: str | None = None
    tails: str | None = None
    duration: float | None = None
    gains_only: bool = False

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
        gains_only = self.gains_only and weights.min() >= 0  # a difference has a sign
        return self._replace(
            wrapper=wrapper,
            waveform=mixed,
            weights=weights,
            gains_only=bool(gains_only),
        )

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
    if isinstance(result, Scored):
        return _of_scores(result.as_scores(contrast))
    if isinstance(result, ContrastTest):
        sample = _of_test(result)
    elif isinstance(result, mne.Evoked) or is_source_estimate(result):
        sample = _of_response(result)
    else:
        sample = _of_scores(_bare_scores(result))
    require_no_other(contrast, sample.label, sample.source)
    return sample


def _of_fit(fit: VolterraFit, contrast: Contrast) -> Sample:
    wrapper, label = fit.wrapper(contrast), contrast_label(contrast)
    origin, _, sizes, noise = fit.as_member(contrast)
    sample = Sample("fits", label, wrapper, origin, None, sizes=sizes, noise=noise)
    sample = sample._replace(tails=fit.estimator.model_.tails())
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
    regressor = depth.settings.regressor
    return Sample(
        "depth maps",
        depth_label(chosen),
        wrapper,
        origin,
        waveform,
        sizes=sizes,
        noise=noise,
        settings=regressor and f"the {regressor} regressor",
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
    noise, steps = None, test.procedure and test.procedure.steps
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
        settings=_baseline(baseline, test.times[0]) if test.procedure else None,
        tails=steps.tails if steps else None,
        duration=steps.duration if steps else None,
    )


def _of_response(result: Any) -> Sample:
    """Read an Evoked or a source estimate."""
    source: Source = "source estimates"
    space: Space
    settings = None
    if isinstance(result, mne.Evoked):
        source, settings = "Evokeds", _baseline(result.baseline, result.times[0])
        good = ~np.isin(result.ch_names, result.info["bads"])
        space = Sensors(result.info).subset(np.array(result.ch_names)[good].tolist())
        wrapper = (
            result.wrapper(space) if isinstance(result, Kernel) else Wrapper(space)
        )
        sfreq = result.info["sfreq"]
        first = round(result.times[0] * sfreq, 2)
        waveform = Waveform(result.data[good], first, sfreq, 1 / result.nave)
    else:
        space = Sources.of(result)
        wrapper, first = Wrapper(space), round(result.tmin * result.sfreq, 2)
        data = result.data.reshape(-1, len(result.times))
        waveform = Waveform(data, first, result.sfreq)
    if np.iscomplexobj(waveform.data):
        raise ValueError("The values are complex. Take their real part or their size.")
    return Sample(
        source,
        "the response",
        wrapper,
        _origin(space, waveform.data),
        waveform,
        noise=waveform.noise_gain,
        settings=settings,
    )


def _origin(space: Space, values: Array) -> Origin:
    """Know values again as a FIF file holds them, in any order of channels."""
    return Origin.of_values(space, values[np.argsort(space.names)].astype(np.float32))


def _baseline(baseline: Baseline, first: float) -> str:
    if baseline is None:
        return "none"
    start, end = baseline
    since = (
        "the start" if start is None or np.isclose(start, first) else f"{start:.2f} s"
    )
    return f"{since} to " + ("the end" if end is None else f"{end + 0.0:.2f} s")


def _of_scores(scores: Scores) -> Sample:
    space = scores.space
    sfreq = space.info["sfreq"] if isinstance(space, Sensors) else 1.0
    return Sample(
        "scores",
        scores.label,
        Wrapper(space, Unit.fixed(scores.unit)),
        scores.origin,
        Waveform(scores.values[:, None], 0, sfreq),
        sizes=scores.sizes,
        heard=scores.heard,
        settings=scores.model,
        gains_only=scores.gains_only,
    )


def _bare_scores(result: Any) -> Scores:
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
    space, values = Sensors.named(list(map(str, names)), 1.0), scores.mean(0)
    return Scores("the score", "score", space, values, _origin(space, values))

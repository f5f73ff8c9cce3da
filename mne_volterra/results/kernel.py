"""A first-order kernel, or one slice of a higher one, as an Evoked."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from inspect import signature
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import mne
import numpy as np
from matplotlib.figure import Figure

from ..adapters.recording.inverse import apply_operator, check_inverse_options
from ..adapters.recording.space import Sensors, Sources, Space
from ..adapters.reporting import quiet
from ..adapters.types import FileName, Inverse, InverseMethod, Picks, Verbose
from ..core.base.arithmetic import inverse_or_zero
from ..core.base.checks import warn_unused
from ..core.base.disk import writing
from ..core.base.journal import warn
from ..core.base.types import Array
from ..core.base.units import SIGNAL, Unit
from ..core.effects.kernels import Waveform
from ..viz.canvas import display_unit, finish, power, thin_colour_bars
from .nave import as_nave
from .projectors import withhold_pending

if TYPE_CHECKING:
    from pandas import DataFrame

_Scalings: TypeAlias = dict[str, float] | float | None


class Kernel(mne.EvokedArray):
    """A response function: an :class:`mne.Evoked` with the right units.

    Values are per-sample weights, and positive times follow the input. ``nave`` is
    the effective number of averages, rounded only where a whole number is needed.
    Fits make kernels; the constructor is that of :class:`mne.EvokedArray`.

    Standard errors, confidence limits, decoding weights and maps are held in the same
    way, but refuse projectors, a new reference, a baseline and :meth:`to_source`.
    """

    _unit = SIGNAL
    _envelope = False
    _uneven = False
    _linear = True
    _counted = True
    _in_percent = False

    @property
    def unit(self) -> str:
        """The label for plots, with ``{}`` standing for the channel type's unit."""
        return self._unit.label

    @unit.setter
    def unit(self, label: str) -> None:
        self._unit = Unit.read(label)

    @property
    def nave(self) -> float:
        """The effective number of averages."""
        return self._nave

    @nave.setter
    def nave(self, value: float) -> None:
        self._nave = as_nave(value)

    def described_by(self, wrapper: Wrapper) -> Self:
        """Take on, in place, the unit and the restrictions of what is wrapped."""
        self._unit = wrapper.unit
        self._envelope, self._uneven = wrapper.envelope, wrapper.uneven
        self._counted = wrapper.counted and wrapper.spread is None
        self._linear = wrapper.unit.linear and wrapper.spread is None
        # A course in percent of rest can still be taken relative to a baseline.
        self._in_percent = (
            wrapper.unit.label == "%" and wrapper.spread is None and len(self.times) > 1
        )
        if not self._linear:
            withhold_pending(self.info)
        return self

    def wrapper(self, space: Space) -> Wrapper:
        """Get what would give other values this kernel's unit and restrictions."""
        return Wrapper(space, self._unit, self._envelope, self._uneven)

    def to_source(
        self,
        inverse: Inverse,
        method: InverseMethod = "dSPM",
        lambda2: float = 1 / 9,
        *,
        pick_ori: Literal["normal", "vector"] | None = None,
        verbose: Verbose = None,
    ) -> mne.SourceEstimate:
        """Project to source space.

        Parameters
        ----------
        inverse : mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer
            A minimum-norm operator or LCMV filters.
        method : str
            As in :func:`mne.minimum_norm.apply_inverse`.
        lambda2 : float
            As there.
        pick_ori : None | "normal" | "vector"
            As there. None gives magnitudes unless orientations are fixed.
        verbose : bool | str | int | None
            MNE's log level.

        Returns
        -------
        stc : mne.SourceEstimate
            Of the kind that the operator gives.
        """
        if self._envelope:
            raise ValueError(
                "An envelope is not linear in the data, so its kernels cannot be "
                "projected. Pass inverse= to fit_orf or modulation_depth instead."
            )
        self._require_linear("projected to sources")
        check_inverse_options(inverse, method, lambda2)
        if self._uneven:
            warn(
                "Each channel has its own penalty, which distorts topographies and so "
                "the source estimate. Fit with alpha='auto'."
            )
        with mne.use_log_level(verbose):
            return apply_operator(self, inverse, method, lambda2, pick_ori)

    def add_proj(self, *args: Any, **kwargs: Any) -> Self:
        """Add projectors as :meth:`mne.Evoked.add_proj` does, if they can apply."""
        self._require_linear("projected")
        return super().add_proj(*args, **kwargs)

    def set_eeg_reference(self, *args: Any, **kwargs: Any) -> Self:
        """Refer as :meth:`mne.Evoked.set_eeg_reference` does, if that can apply."""
        self._require_linear("given another reference")
        return super().set_eeg_reference(*args, **kwargs)

    def apply_baseline(
        self,
        baseline: tuple[float | None, float | None] | None = (None, 0),
        *,
        verbose: Verbose = None,
    ) -> Self:
        """Correct as :meth:`mne.Evoked.apply_baseline` does, if that can apply."""
        if baseline is not None and not self._in_percent:
            self._require_linear("corrected for a baseline")
        return super().apply_baseline(baseline, verbose=verbose)

    def detrend(self, order: int = 1, picks: Picks = None) -> Self:
        """Detrend as :meth:`mne.Evoked.detrend` does, if that can apply."""
        self._require_linear("detrended")
        return super().detrend(order, picks)

    def get_data(
        self,
        picks: Picks = None,
        units: str | dict[str, str] | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Array:
        """Get values as :meth:`mne.Evoked.get_data` does; a map's are never scaled."""
        if not self._unit.linear:
            warn_unused(f"on values in {self.unit!r}", units=units is not None)
            units = None
        return super().get_data(picks, units, *args, **kwargs)

    def to_data_frame(
        self,
        picks: Picks = None,
        index: str | list[str] | None = None,
        scalings: _Scalings = None,
        *args: Any,
        **kwargs: Any,
    ) -> DataFrame:
        """Export as :meth:`mne.Evoked.to_data_frame` does; if long, with units."""
        table = super().to_data_frame(
            picks, index, self._scalings(scalings), *args, **kwargs
        )
        if scalings is None and "ch_type" in table and "value" in table:
            table["unit"] = table["ch_type"].astype(str).map(self._labels()["units"])
        return table

    def plot(self, *args: Any, **kwargs: Any) -> Figure:
        """Plot as :meth:`mne.Evoked.plot` does, in the kernel's units."""
        return mne.Evoked.plot(self._shown(), *args, **self._labels() | kwargs)

    def plot_image(self, *args: Any, **kwargs: Any) -> Figure:
        """Plot as :meth:`mne.Evoked.plot_image` does, in the kernel's units."""
        return mne.Evoked.plot_image(self._shown(), *args, **self._labels() | kwargs)

    def plot_topomap(self, *args: Any, **kwargs: Any) -> Figure:
        """Plot as :meth:`mne.Evoked.plot_topomap` does, in the kernel's units."""
        labels = self._labels() | {"cbar_fmt": "%.2g"}
        if not self._unit.linear:  # with its own scaling, MNE ignores a dict of units
            labels["units"] = self.unit
        return super().plot_topomap(*args, **labels | kwargs)

    def plot_topo(self, *args: Any, **kwargs: Any) -> Figure:
        """Plot as :meth:`mne.Evoked.plot_topo` does, in the kernel's units."""
        return super().plot_topo(*args, **{"scalings": self._scalings(None)} | kwargs)

    def plot_joint(
        self, *args: Any, ts_args: dict[str, Any] | None = None, **kwargs: Any
    ) -> Figure:
        """Plot as :meth:`mne.Evoked.plot_joint` does, in the kernel's units."""
        call = signature(mne.Evoked.plot_joint).bind(self._shown(), *args, **kwargs)
        show = call.arguments.get("show", True)
        call.arguments.update(show=False, ts_args=self._labels() | (ts_args or {}))
        drawn = mne.Evoked.plot_joint(*call.args, **call.kwargs)
        for figure in drawn if isinstance(drawn, list) else [drawn]:
            thin_colour_bars(figure)
        return finish(drawn, show)

    def save(self, fname: FileName, *, overwrite: bool = False, **kwargs: Any) -> None:
        """Save as :meth:`mne.Evoked.save` does; FIF holds only a whole ``nave``."""
        with writing(fname, overwrite) as draft:
            mne.Evoked.save(with_nave(self, round(self.nave)), draft, **kwargs)

    def _shown(self) -> Self:
        """Hide ``nave`` from MNE's plots, unless it is a number of events."""
        return self if self._counted else with_nave(self, None)

    def _require_linear(self, done: str) -> None:
        if not self._linear:
            raise ValueError(
                f"{self.comment!r} is not linear in the data, so it cannot be {done}. "
                "Do that to the recording, and compute this again."
            )

    def _scalings(self, given: _Scalings) -> _Scalings:
        if not isinstance(given, dict | None):
            return given
        return self._labels()["scalings"] | (given or {})

    def _labels(self) -> dict[str, Any]:
        space = Sensors(self.info)
        kinds = dict(zip(space.types, space.unit_types, strict=True))
        units = {kind: display_unit(self._unit, own) for kind, own in kinds.items()}
        return {
            "scalings": {kind: scale for kind, (scale, _) in units.items()},
            "units": {kind: label for kind, (_, label) in units.items()},
        }


def with_nave(kernel: Kernel, nave: Any) -> Any:
    """Get a kernel that shares the data of another, and differs in ``nave``."""
    other = copy(kernel)
    other._nave = nave
    return other


#: A waveform as users get it: a kernel at the sensors, else a source estimate.
Response: TypeAlias = Kernel | mne.SourceEstimate


@dataclass(frozen=True)
class Wrapper:
    """Turns arrays into kernels at the sensors, or into source estimates.

    Attributes
    ----------
    space : Sensors | Sources
        The rows.
    unit : Unit
        That of the values, which also says whether they are linear in the data.
    envelope : bool
        Whether the values describe an envelope, which cannot be projected.
    uneven : bool
        Whether the channels were shrunk by different penalties.
    spread : "standard_error" | "limit" | None
        What the values say of a kernel's uncertainty, if they are not the kernel.
    counted : bool
        Whether ``nave`` reads as a number of averaged events, and so is worth showing.
    variance : array, shape (n_rows,) | None
        That of the data in each row, if it is known.
    """

    space: Space
    unit: Unit = SIGNAL
    envelope: bool = False
    uneven: bool = False
    spread: Literal["standard_error", "limit"] | None = None
    counted: bool = False
    variance: Array | None = field(default=None, compare=False)

    def strength(self, data: Array) -> Array:
        """Rate each row's values against its noise, so that no artefact stands out."""
        if self.variance is None:
            return power(data)
        return power(data) * inverse_or_zero(self.variance)

    def __call__(self, waveform: Waveform, comment: str) -> Response:
        """Wrap a copy of the waveform."""
        data, tmin = np.array(waveform.data, order="C"), waveform.times[0]
        if isinstance(self.space, Sources):
            return self.space.estimate(data, tmin, waveform.sfreq)
        kind = "standard_error" if self.spread == "standard_error" else "average"
        with quiet():
            kernel = Kernel(data, self.space.info, tmin, comment, kind=kind)
        kernel.nave = 1 / waveform.noise_gain if waveform.noise_gain > 0 else 1
        return kernel.described_by(self)

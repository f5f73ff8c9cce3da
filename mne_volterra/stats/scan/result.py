"""The results of one analysis in each frequency band."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from matplotlib.figure import Figure

from ...adapters.recording.space import Sensors
from ...adapters.reporting import quiet
from ...adapters.types import FileName, Picks
from ...core.base.arithmetic import inverse_or_zero
from ...core.base.journal import Summary, count, journal, listing
from ...core.base.types import Array
from ...core.effects.effect import Effect, as_effect
from ...core.fitting.rest import share_of_rest
from ...orf.depth.result import ModulationDepth
from ...orf.result import ORFFit
from ...results.base import Result, nested, read_result
from ...results.files.layout import Codec, layout, list_of
from ...results.files.schema import SUMMARY
from ...results.methods import Reference
from ...results.tables import as_text, stacked, table
from ...viz.canvas import Canvas, Limits
from ...viz.spectra import plot_depths, plot_maps
from .wording import in_hertz, over_bands

if TYPE_CHECKING:
    from pandas import DataFrame

_RESULT: Codec[Any] = Codec(
    lambda result: {"kind": result.file_kind, "of": nested("").write(result)},
    lambda record: nested(record["kind"]).read(record["of"]),
)


@dataclass(eq=False, repr=False)
class BandScan(Result):
    """A fit or a depth map for each frequency band, from :func:`scan_bands`.

    ``scan[10]`` is the result at 10 Hz. Like a dict, a scan loops over its frequencies.

    Attributes
    ----------
    freqs : array, shape (n_freqs,)
        The middle of each band in Hz.
    bands : array, shape (n_freqs, 2)
        Their edges, as :func:`band_envelope` takes them.
    results : list of VolterraFit | list of ModulationDepth
        The result in each band.
    summary : object
        What was used and dropped (``facts``), and the ``warnings`` given.
    """

    freqs: Array
    bands: Array
    results: list[Any]
    summary: Summary

    file_kind = "scan"
    file_layout = layout(dict, "freqs bands", results=list_of(_RESULT), summary=SUMMARY)
    section = "Frequency bands"

    def __getitem__(self, freq: float) -> Any:
        if freq not in self:
            raise KeyError(
                f"The scan has no band at {freq!r}; it has {in_hertz(self.freqs)}. For "
                "an event or an Effect, use scan.to_tfr."
            )
        return self.results[int(np.argmin(np.abs(self.freqs - freq)))]

    def __contains__(self, freq: object) -> bool:
        wanted = float(freq) if isinstance(freq, Real) else np.nan
        return bool(np.isclose(self.freqs, wanted).any())

    def __iter__(self) -> Iterator[float]:
        return iter(self.freqs.tolist())

    def __len__(self) -> int:
        return len(self.freqs)

    def to_tfr(
        self, effect: str | Effect | None = None
    ) -> mne.time_frequency.AverageTFR:
        """Stack the bands into a time-frequency map, in percent of rest.

        Rest is the amplitude that the fit finds where no response is under way, so the
        map needs no baseline, unless the windows leave no such time.
        :func:`mne.grand_average` averages those of a group.

        Parameters
        ----------
        effect : str | Effect | None
            An event or any Effect. For depth maps, a condition or an Effect of
            conditions. None takes a fit's only event, an ORF's response to a block,
            or the mean of a depth map's conditions.

        Returns
        -------
        tfr : mne.time_frequency.AverageTFR
            Its ``data`` have the shape (n_channels, n_freqs, n_times). For fits, a fall
            in amplitude is negative. Depth maps have the single time 0, and keep their
            sign: a suppression is positive.
        """
        if effect is None and not self._of_depths:
            effect, *others = self._effects(None)
            if others:
                names = listing(map(str, [effect, *others]))
                raise ValueError(f"The scan has {names}. Give an event or an Effect.")
        with journal():  # which gives each warning once
            data, kernels = zip(
                *(_in_percent(r, effect) for r in self.results), strict=True
            )
        longest = max(kernels, key=lambda each: len(each.times))
        # Past its support, which each band may have chosen, an ORF is zero.
        size = 1 if isinstance(self.results[0], ORFFit) else None
        axes = [(k.ch_names, k.info["sfreq"], k.times[:size].tolist()) for k in kernels]
        if axes.count(axes[0]) != len(axes):
            raise ValueError(
                "The bands' results differ in their channels or times, so they make no "
                "map. Give every band the same picks and windows."
            )
        values = np.zeros((len(longest.ch_names), len(self), len(longest.times)))
        for k, own in enumerate(data):
            values[:, k, : own.shape[1]] = own
        with quiet():
            return mne.time_frequency.AverageTFRArray(
                _without_band(longest.info),
                values,
                longest.times,
                self.freqs,
                nave=round(min(each.nave for each in kernels)),
                comment=longest.comment,
                method="hilbert",
            )

    def plot(
        self,
        effect: str | Effect | None = None,
        *,
        picks: Picks = None,
        vlim: Limits = (None, None),
        axes: Canvas = None,
        show: bool = True,
    ) -> Figure:
        """Plot fits by time and frequency, or depth maps by channel and frequency.

        Parameters
        ----------
        effect : str | Effect | None
            As in :meth:`to_tfr`. By default, a panel for each event or condition.
        picks : str | array-like | None
            For fits, channels of one type to average; by default the one that changes
            most beside its noise. For depth maps, the channels to draw; by default all.
        vlim : (float | None, float | None)
            The ends of the colour scale, in percent.
        axes : array of matplotlib.axes.Axes | None
            One for each panel.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        tfrs = {_label(each): self.to_tfr(each) for each in self._effects(effect)}
        if self._of_depths:
            return plot_depths(tfrs, picks, vlim, axes, show)
        fitted = [each.estimator for each in self.results]
        noise = [
            each.variance() * inverse_or_zero(each.intercept_**2) for each in fitted
        ]
        return plot_maps(tfrs, np.column_stack(noise), picks, vlim, axes, show)

    def to_data_frame(self, effect: str | Effect | None = None) -> DataFrame:
        """List the values of :meth:`to_tfr` in long format.

        Parameters
        ----------
        effect : str | Effect | None
            As in :meth:`to_tfr`. By default, each event or condition.

        Returns
        -------
        table : DataFrame
            For fits, with the columns ``freq``, ``effect``, ``channel``, ``time``,
            ``value`` and ``unit``. For depth maps, ``freq`` and then the columns of
            :meth:`ModulationDepth.to_data_frame`.
        """
        if self._of_depths:
            maps = [each if effect is None else each[effect] for each in self.results]
            whole = stacked(each.to_data_frame() for each in maps)
            whole.insert(0, "freq", np.repeat(self.freqs, len(whole) // len(self)))
            return whole
        return stacked(map(self._listed, self._effects(effect)))

    def _listed(self, effect: str | Effect | None) -> DataFrame:
        tfr = self.to_tfr(effect)
        row, band, time = np.indices(tfr.data.shape).reshape(3, -1)
        return table(
            {
                "freq": self.freqs[band],
                "effect": as_text(str(effect)),
                "channel": np.array(list(map(as_text, tfr.ch_names)))[row],
                "time": tfr.times[time],
                "value": tfr.data.ravel(),
                "unit": "%",
            }
        )

    @property
    def _of_depths(self) -> bool:
        return isinstance(self.results[0], ModulationDepth)

    def _effects(self, given: str | Effect | None) -> list[Any]:
        """List what is shown: what is ``given``, or else each event or condition."""
        first = self.results[0]
        if given is not None:
            return [given]
        if self._of_depths:
            return first.conditions or [None]
        if isinstance(first, ORFFit) and Effect("block") in first:
            named = [Effect("block", condition=name) for name in first.conditions]
            return named or [Effect("block")]
        return [term for term in first if isinstance(term, str)]

    def _headline(self) -> str:
        low, high = self.freqs[[0, -1]]
        first = self.results[0]
        return (
            f"{type(first).__name__} in {count(len(self), 'band')} from {low:g} to "
            f"{high:g} Hz, {first.space.describe()}"
        )

    def _sentences(self) -> Iterator[str]:
        edges = [f"{low:g} to {high:g}" for low, high in self.bands]
        yield (
            f"The data were filtered into {count(len(self), 'band')} "
            f"({', '.join(edges)} Hz) with the default zero-phase FIR filter of "
            "MNE-Python, and the amplitude envelope of each was analysed as follows."
        )
        each = [
            [s.replace(f"at {band} Hz", "in each band") for s in result._sentences()]
            for band, result in zip(edges, self.results, strict=True)
        ]
        yield from over_bands(each, self.freqs)
        if not self._of_depths:
            yield "Responses are given in percent of each band's resting amplitude."

    def _references(self) -> Iterable[Reference]:
        return self.results[0]._references()


def _without_band(info: mne.Info) -> mne.Info:
    """Take off the mark of one band's envelope, which is the last step it records."""
    history = info["proc_history"][:-1]
    return Sensors(info).changed(description=None, proc_history=history).info


def _label(effect: str | Effect | None) -> str:
    return "" if effect is None else str(effect)


def _in_percent(result: Any, effect: str | Effect | None) -> tuple[Array, mne.Evoked]:
    """Give one band's values, shape (n_channels, n_times), and what they are of."""
    if isinstance(result, ModulationDepth):
        depth = (result if effect is None else result[effect]).depth
        return depth.data, depth
    if result.output_space is not result.space:
        raise ValueError("A backward model's weights are no share of a resting level.")
    assert effect is not None
    kernel = result[(wanted := as_effect(effect))]
    if kernel.unit == "%":
        return kernel.data, kernel
    share = share_of_rest(result.estimator, lambda fitted: fitted.effect(wanted).data)
    return 100 * share, kernel


def read_scan(fname: FileName) -> BandScan:
    """Read a scan written by :meth:`BandScan.save`.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    scan : BandScan
        The scan, with the whole result of each band.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> raw = mv.simulate_orf(20, sfreq=100, random_state=0).raw
    >>> scan = mv.scan_bands(lambda x: mv.modulation_depth(x, "touch"), raw, [10, 20])
    >>> scan.save("touch-scan.h5")
    >>> list(mv.read_scan("touch-scan.h5"))
    [10.0, 20.0]
    """
    return read_result(fname, "scan")

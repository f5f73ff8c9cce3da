"""What the rows of a data array are: channels, or sources."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.base.journal import count, listing
from ...core.base.types import Array
from ..reporting import quiet
from ..types import Picks, SourceCourses
from .links import Montage, fsaverage_links, links_among, source_links
from .quantity import Quantity
from .reference import Reference, channel_types

_SCALAR_KINDS = ("SourceEstimate", "VolSourceEstimate", "MixedSourceEstimate")
_VECTOR_KINDS = (
    "VectorSourceEstimate",
    "VolVectorSourceEstimate",
    "MixedVectorSourceEstimate",
)
# A source estimate has no Info, so an attribute marks it as an envelope.
_ENVELOPE = "volterra_envelope"
# MNE's tables by channel type give radians for any gaze, and metres for any pupil.
_TRACKER_UNITS = {
    ("eyegaze", FIFF.FIFF_UNIT_PX): "px",
    ("eyegaze", FIFF.FIFF_UNIT_NONE): "AU",
    ("pupil", FIFF.FIFF_UNIT_PX): "px",
    ("pupil", FIFF.FIFF_UNIT_NONE): "AU",
}
_SCORE_UNITS = {
    ("misc", FIFF.FIFF_UNIT_SEC): "s",
    ("misc", FIFF.FIFF_UNIT_UNITLESS): "unitless",
}


def is_source_estimate(inst: object) -> bool:
    """Recognise a source estimate of any kind."""
    return isinstance(
        inst, tuple(getattr(mne, k) for k in _SCALAR_KINDS + _VECTOR_KINDS)
    )


@dataclass(frozen=True)
class Region:
    """A weighted sum of channels or sources.

    Attributes
    ----------
    name : str
        What the sum is called.
    channels, weights : list of str, array
        Its parts.
    label, brain : str | None
        The name and subject of the Label that it stands for, if any.
    flipped : bool
        Whether sources that face the other way were given a negative weight.
    """

    name: str
    channels: list[str]
    weights: Array
    label: str | None = None
    brain: str | None = None
    flipped: bool = False

    def matches(self, other: "Region") -> bool:
        """Tell whether two are the same sum, or the same Label on different brains."""
        if self.flipped != other.flipped:
            return False
        if None not in (self.brain, other.brain) and self.brain != other.brain:
            return self.label == other.label
        return self.channels == other.channels and (
            self.flipped or np.allclose(self.weights, other.weights, atol=0)
        )

    def __str__(self) -> str:
        if self.label is not None:
            how = "sign-flipped mean (mean_flip)" if self.flipped else "plain mean"
            what = f"the {how} of {count(len(self.channels), 'source')} in "
            what += f"the label {self.label}" if self.label else "a label"
        elif np.allclose(self.weights, 1 / len(self.weights)):
            what = "the mean of " * (len(self.weights) > 1) + _few(self.channels)
        else:
            pairs = zip(self.weights, self.channels, strict=True)
            what = "the sum of " + _few([f"{w:.3g} × {name}" for w, name in pairs])
        return f"{self.name!r} is {what}"


def _few(parts: list[str], most: int = 12) -> str:
    return ", ".join(parts[:most]) + f" and {len(parts) - most} more" * (
        len(parts) > most
    )


@dataclass(frozen=True)
class Sensors:
    """Channels, and how they were measured.

    Attributes
    ----------
    info : mne.Info
        Holds just these channels.
    reference : Reference | None
        What the data showed of their electrodes' reference.
    own_projectors : bool
        Whether each run or subject went through projectors of its own.
    group : bool
        Whether subjects were averaged, so that there is no one head position.
    regions : list of Region | None
        What the channels are sums of, if they are regions.
    montage : Montage | None
        If these are a pick, the sensors that they were picked from.
    """

    info: mne.Info
    reference: Reference | None = None
    own_projectors: bool = False
    group: bool = False
    regions: list[Region] | None = None
    montage: Montage | None = None

    @classmethod
    def named(
        cls, names: list[str], sfreq: float, units: Iterable[str] = ()
    ) -> "Sensors":
        """Make channels of no particular type, with any of the units of scores."""
        info = mne.create_info(names, sfreq, "misc")
        codes = {name: code for (_, code), name in _SCORE_UNITS.items()}
        for channel, unit in zip(info["chs"], units, strict=False):
            channel["unit"] = codes[unit]
        return cls(info)

    @property
    def names(self) -> list[str]:
        """A name for each row."""
        return list(self.info["ch_names"])

    @property
    def types(self) -> list[str]:
        """The channel type of each row."""
        return channel_types(self.info)

    @property
    def unit_types(self) -> list[str]:
        """What decides each row's unit: its type, unless it has a unit of its own."""
        units = (channel["unit"] for channel in self.info["chs"])
        pairs = zip(self.types, units, strict=True)
        return [(_TRACKER_UNITS | _SCORE_UNITS).get(pair, pair[0]) for pair in pairs]

    @property
    def quantity(self) -> Quantity:
        """What the channels hold."""
        return Quantity.of(self.info)

    def tally(self) -> tuple[int, str]:
        """Give the number of channels, and that noun."""
        noun = "channel"
        if set(self.unit_types) <= set(_SCORE_UNITS.values()):
            noun = "measure"  # such as a gain and a latency
        return len(self.names), "region" if self.regions else noun

    def describe(self) -> str:
        """Count the channels in words."""
        return count(*self.tally())

    def indices(self, picks: Picks) -> Array:
        """Resolve MNE's ``picks`` to rows."""
        rows = {name: row for row, name in enumerate(self.names)}
        return np.array([rows[name] for name in pick_names(self.info, picks)])

    def subset(self, names: list[str]) -> "Sensors":
        """Keep some channels, in the given order."""
        if names == self.names:
            return replace(self, info=self.info.copy())
        rows = {name: row for row, name in enumerate(self.names)}
        with quiet():
            info = mne.pick_info(self.info, [rows[n] for n in names])
        whole = self.montage or Montage.of(self.info, names)
        is_pick = bool(set(whole.names) - set(names))
        return replace(self, info=info, montage=whole if is_pick else None)

    def changed(self, **entries: object) -> "Sensors":
        """Copy with other values in the Info, including those MNE locks."""
        return replace(self, info=mne.Info(**{**self.info.copy(), **entries}))


@dataclass(frozen=True)
class Sources:
    """The sources of an estimate. A vector estimate has three rows for each.

    ``normals``, shape (n_sources, 3), are the directions that count as positive.
    ``links``, shape (n_links, 2), are the pairs of sources that adjoin, if known.
    """

    kind: str
    vertices: list[Array]
    subject: str | None
    vector: bool
    envelope: str | None = None
    normals: Array | None = None
    links: Array | None = None

    @classmethod
    def of(cls, stc: SourceCourses) -> "Sources":
        """Describe a source estimate."""
        kinds = _SCALAR_KINDS + _VECTOR_KINDS
        index = next(i for i, k in enumerate(kinds) if isinstance(stc, getattr(mne, k)))
        vertices = [np.array(part) for part in stc.vertices]
        envelope = getattr(stc, _ENVELOPE, None)
        return cls(
            _SCALAR_KINDS[index % 3], vertices, stc.subject, index >= 3, envelope
        )

    @property
    def quantity(self) -> Quantity:
        """What the sources hold; ``envelope`` is the label of any mark."""
        return Quantity.marked(self.envelope)

    @property
    def parts(self) -> list[str]:
        """A name for each array of vertices."""
        surfaces = [] if self.kind == "VolSourceEstimate" else ["lh", "rh"]
        return surfaces + [f"vol{k}" for k in range(len(self.vertices) - len(surfaces))]

    @property
    def names(self) -> list[str]:
        """A name for each row, such as ``"lh:42"``."""
        return [
            f"{part}:{vertex}{axis}"
            for part, vertices in zip(self.parts, self.vertices, strict=True)
            for vertex in vertices
            for axis in ((":x", ":y", ":z") if self.vector else ("",))
        ]

    @property
    def types(self) -> list[str]:
        """The type of each row."""
        return ["source"] * len(self.names)

    unit_types = types

    def tally(self) -> tuple[int, str]:
        """Give the number of sources, and that noun."""
        return sum(map(len, self.vertices)), "source"

    def describe(self) -> str:
        """Count the sources in words."""
        return count(*self.tally())

    def indices(self, picks: Picks) -> Array:
        """Resolve None, row numbers or names to rows."""
        names = self.names
        if picks is None or isinstance(picks, slice):
            return np.arange(len(names))[picks or slice(None)]
        wanted = np.atleast_1d(picks)
        if wanted.dtype.kind == "U":
            rows = {name: row for row, name in enumerate(names)}
            if unknown := [name for name in wanted if name not in rows]:
                raise ValueError(
                    f"No source is called {listing(unknown)}; names look like "
                    f"{names[0]!r}."
                )
            return np.array([rows[name] for name in wanted])
        return np.arange(len(names))[wanted]

    def rows_in(self, label: mne.Label | mne.BiHemiLabel) -> Array:
        """Find the sources that lie in a Label."""
        if label.subject not in (None, self.subject):
            raise ValueError(
                f"A label of {label.subject!r} needs a source map of that subject; "
                f"these sources are of {self.subject!r}. Use their own label, or morph."
            )
        if self.vector or "lh" not in self.parts:
            raise ValueError(
                "A label needs sources on the cortex, with one value for each. Name "
                "the sources instead, or project with pick_ori='normal'."
            )
        halves = [label.lh, label.rh] if label.hemi == "both" else [label]
        inside = {half.hemi: half.vertices for half in halves}
        pairs = zip(self.parts, self.vertices, strict=True)
        found = [np.isin(own, inside.get(part, [])) for part, own in pairs]
        return np.flatnonzero(np.concatenate(found))

    def within(self, src: mne.SourceSpaces | None) -> "Sources":
        """Take the links from the source space that holds these sources, if any."""
        if src is None:
            return self
        return replace(self, links=source_links(src, self.vertices))

    def known_links(self) -> Array | None:
        """Get ``links``, or else those of a whole surface of fsaverage."""
        is_template = str(self.subject).startswith("fsaverage")
        if self.links is None and is_template and self.kind == "SourceEstimate":
            return fsaverage_links(self.vertices)
        return self.links

    def subset(self, names: list[str]) -> "Sources":
        """Keep some whole sources, in their own order."""
        kept = np.isin(self.names, names).reshape(-1, 3 if self.vector else 1)
        if (kept.any(1) != kept.all(1)).any():
            raise ValueError("Pick all three orientations of a source, or none.")
        masks = np.split(kept[:, 0], np.cumsum(list(map(len, self.vertices)))[:-1])
        pairs = zip(self.vertices, masks, strict=True)
        links = self.links if kept.all() else self.known_links()
        if links is not None:
            links = links_among(links, np.flatnonzero(kept[:, 0]))
        return replace(
            self,
            vertices=[part[mask] for part, mask in pairs],
            normals=None if self.normals is None else self.normals[kept[:, 0]],
            links=links,
        )

    def estimate(self, data: Array, tmin: float, sfreq: float) -> SourceCourses:
        """Wrap an array of shape (n_rows, n_times)."""
        if self.kind not in _SCALAR_KINDS:
            raise ValueError(f"Unknown kind of source estimate: {self.kind!r}.")
        kind = self.kind
        if self.vector:
            kind = _VECTOR_KINDS[_SCALAR_KINDS.index(kind)]
            data = data.reshape(-1, 3, data.shape[-1])
        vertices = [part.copy() for part in self.vertices]
        stc = getattr(mne, kind)(data, vertices, tmin, 1 / sfreq, self.subject)
        if self.envelope is not None:
            setattr(stc, _ENVELOPE, self.envelope)
        return stc


Space = Sensors | Sources


def pick_names(info: mne.Info, picks: Picks) -> list[str]:
    """Resolve ``picks`` as MNE does: types leave bad channels out, names do not."""
    if picks is None:
        return list(info["ch_names"])
    with quiet():
        holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
        return list(holder.pick(picks, exclude="bads").ch_names)

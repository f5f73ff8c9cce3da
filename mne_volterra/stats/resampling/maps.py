"""Linear maps of the channels that come before a statistic: regions, and an inverse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, Self, TypeAlias

import mne
import numpy as np
from scipy import sparse

from ...adapters.recording.agreement import known_reference
from ...adapters.recording.inverse import (
    check_inverse_options,
    source_normals,
    source_projection,
)
from ...adapters.recording.projectors import (
    as_matrix,
    described,
    negligible,
    touching,
    vectors,
)
from ...adapters.recording.space import Region, Sensors, Sources, Space
from ...adapters.types import Inverse, Picks
from ...core.base.checks import check_option, warn_unused
from ...core.base.journal import listing, note, warn
from ...core.base.types import Array
from ...orf.depth.points import Label
from ...orf.envelope.band import describe_inverse
from ...results.kernel import Wrapper

#: By name, channels or sources to average, their weights, or a Label. Or just Labels.
Regions: TypeAlias = (
    Mapping[str, str | Sequence[str] | Sequence[int] | Mapping[str, float] | Label]
    | Sequence[Label]
    | Label
)
# A projector may lack this much of its length, as for a few bad channels.
_LACKING = 0.1


@dataclass(frozen=True)
class Localisation:
    """How sources were estimated from the channels.

    Attributes
    ----------
    method : str
        The minimum-norm method, or ``"LCMV"``.
    lambda2 : float | None
        The regularisation of the former.
    orientation : "fixed" | "normal" | "free"
        Which components of a source were tested.
    """

    method: str
    lambda2: float | None
    orientation: Literal["fixed", "normal", "free"]

    def __str__(self) -> str:
        kept = {
            "fixed": "one orientation",
            "normal": "the component normal to the cortex",
            "free": "three orientations",
        }[self.orientation]
        return f"{describe_inverse(self.method, self.lambda2)}, {kept}"


@dataclass(frozen=True)
class ChannelMap:
    """A linear map from some channels of a fit to sources or regions.

    Attributes
    ----------
    inputs : array, shape (n_inputs,)
        The rows of the fit that it reads.
    matrix : array, shape (n_orientations, n_rows, n_inputs)
        Their weights.
    space : Sensors | Sources
        The rows that it gives.
    localisation : Localisation | None
        The settings of any inverse.
    """

    inputs: Array
    matrix: Array
    space: Space
    localisation: Localisation | None = None

    @classmethod
    def of(
        cls,
        wrapper: Wrapper,
        sfreq: float,
        regions: Regions | None,
        inverse: Inverse | None,
        method: str,
        lambda2: float,
        pick_ori: str | None,
    ) -> Self | None:
        """Check a test's options, and give the map that they ask for, if any."""
        check_inverse_options(inverse, method, lambda2)
        if pick_ori is not None:
            check_option("pick_ori", pick_ori, ("normal",))
        first = None
        if inverse is None:
            warn_unused("without inverse", pick_ori=pick_ori is not None)
        else:
            first = cls._to_sources(wrapper, inverse, method, lambda2, pick_ori)
        if regions is None:
            return first
        return cls._to_regions(wrapper, regions, sfreq, first)

    @classmethod
    def _to_sources(
        cls,
        wrapper: Wrapper,
        inverse: Inverse,
        method: str,
        lambda2: float,
        pick_ori: str | None,
    ) -> Self:
        """Project as ``Kernel.to_source`` does, for a ``nave`` of 1."""
        if wrapper.envelope or wrapper.space.quantity.envelope:
            raise ValueError(
                "An envelope is not linear in the data, so its contrast cannot be "
                "projected. Pass inverse= to fit_orf instead, and test that fit."
            )
        if not isinstance(space := wrapper.space, Sensors):
            raise ValueError("This fit is already at the sources. Leave inverse out.")
        found = source_projection(inverse, [space.info], method, lambda2, pick_ori)
        inputs, free = space.indices(found.sensors.names), found.n_orientations > 1
        matrix = found.matrix.reshape(-1, found.n_orientations, len(inputs))
        is_lcmv = isinstance(inverse, mne.beamformer.Beamformer)
        how = Localisation(
            "LCMV" if is_lcmv else method,
            None if is_lcmv else float(lambda2),
            "free" if free else "normal" if pick_ori else "fixed",
        )
        note("Inverse", str(how))
        assert isinstance(found.space, Sources)
        normals = None if free else source_normals(inverse)
        return cls(
            inputs, matrix.swapaxes(0, 1), replace(found.space, normals=normals), how
        )

    @classmethod
    def _to_regions(
        cls, wrapper: Wrapper, regions: Regions, sfreq: float, first: Self | None
    ) -> Self:
        """Combine a fit's channels, or the sources that ``first`` gives."""
        if first is None:
            weights, space = region_weights(regions, wrapper, sfreq)
            inputs = np.unique(weights.indices)
            return cls(inputs, weights[:, inputs].toarray()[None], space)
        wrapper = replace(wrapper, space=first.space)
        weights, space = region_weights(regions, wrapper, sfreq, first.localisation)
        matrix = np.array([weights @ part for part in first.matrix])
        return replace(first, matrix=matrix, space=space)

    def weights(self, rows: Array, noise_gain: float) -> Array:
        """Get the matrix for some rows. Some methods divide by the estimate's noise."""
        if self.localisation and self.localisation.method in ("dSPM", "sLORETA"):
            return self.matrix[:, rows] / np.sqrt(noise_gain)
        return self.matrix[:, rows]


def refuse_both(regions: Regions | None, picks: Picks) -> None:
    """Object to picks beside regions."""
    if regions is not None and picks is not None:
        raise ValueError(
            "regions already says which channels or sources are tested, so leave picks "
            "out. To test a channel beside the regions, make it a region of its own."
        )


def region_weights(
    regions: Regions,
    wrapper: Wrapper,
    sfreq: float,
    localisation: Localisation | None = None,
    signed: bool = True,
) -> tuple[sparse.csr_array, Sensors]:
    """Get the weights, shape (n_regions, n_channels), and the regions as channels."""
    space = wrapper.space
    # The vectors of opposite walls point the same way, and do not cancel.
    cancels = signed and not (localisation and localisation.orientation == "free")
    linear = wrapper.unit.linear and not (wrapper.envelope or space.quantity.envelope)
    names, named = np.array(space.names), _by_name(regions)
    index = {name: row for row, name in enumerate(space.names)}
    weights, found = np.zeros((len(named), len(names))), []
    for row, (name, given) in zip(weights, named.items(), strict=True):
        if isinstance(given, Label):
            rows, region = _of_label(name, given, space, names, linear and cancels)
        else:
            rows, region = _of_channels(name, given, space, index)
        row[rows] = region.weights
        found.append(region)
    note("Regions", "; ".join(map(str, found)))
    if isinstance(space, Sources):
        is_current = localisation and localisation.method in ("MNE", "eLORETA")
        info = mne.create_info(list(named), sfreq, "dipole" if is_current else "misc")
        info["description"] = space.envelope
        return sparse.csr_array(weights), Sensors(info, regions=found)
    if linear:
        weights = _after_projectors(weights, space, list(named))
    return sparse.csr_array(weights), _as_channels(found, space, index)


def regions_of(space: Space) -> dict[str, Region]:
    """Give what each channel is a sum of, if they are regions."""
    if not isinstance(space, Sensors) or not space.regions:
        return {}
    known = {region.name: region for region in space.regions}
    return {name: known[name] for name in space.names}


def require_same_regions(spaces: Mapping[str, Space]) -> None:
    """Refuse subjects whose regions only share a name."""
    known: dict[str, tuple[str, Region | None]] = {}
    if not any(map(regions_of, spaces.values())):
        return
    for who, space in spaces.items():
        own = regions_of(space)
        for name in space.names:
            region = own.get(name)
            earlier, other = known.setdefault(name, (who, region))
            if not (region.matches(other) if region and other else region is other):
                channel = f"{name!r} is a channel"
                raise ValueError(
                    f"The subjects have different regions: {other or channel} in "
                    f"{earlier}, but {region or channel} in {who}. Test all with the "
                    "same regions."
                )


def _by_name(regions: Any) -> dict[str, Any]:
    if isinstance(regions, Label):
        regions = [regions]
    if isinstance(regions, list | tuple) and all(isinstance(r, Label) for r in regions):
        names = [label.name for label in regions]
        if not all(names) or len(set(names)) < len(names):
            raise ValueError(
                f"Each Label needs a name of its own; got {listing(names, 8)}. Give a "
                "dict from names to Labels."
            )
        regions = dict(zip(names, regions, strict=True))
    if not isinstance(regions, Mapping) or not all(isinstance(k, str) for k in regions):
        raise TypeError(
            "regions must be a dict from names to channels, weights or Labels, such as "
            f"{{'left': ['C3', 'CP3']}}, or a list of Labels; got {regions!r:.80}."
        )
    if not regions:
        raise ValueError("regions is empty. Name at least one, or leave it out.")
    return dict(regions)


def _of_channels(
    name: str, given: Any, space: Space, index: dict[str, int]
) -> tuple[Array, Region]:
    """Read a list of channels or sources, by name or number, or their weights."""
    keys = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    values = [1 / max(len(keys), 1)] * len(keys)
    is_series = hasattr(given, "iloc") and all(isinstance(k, str) for k in given.index)
    if isinstance(given, Mapping) or is_series:
        keys, values = list(dict(given)), list(dict(given).values())
    if not all(isinstance(value, Real) and np.isfinite(value) for value in values):
        raise ValueError(f"The weights of region {name!r} must be finite numbers.")
    if not any(values):
        raise ValueError(f"The region {name!r} is empty. Fill it, or leave it out.")
    known, noun = list(index), space.tally()[1]
    keys = [known[k] if _is_row(k, len(known)) else k for k in keys]
    bads = space.info["bads"] if isinstance(space, Sensors) else []
    if odd := [
        k for k in keys if not isinstance(k, str) or k not in index or k in bads
    ]:
        raise ValueError(
            f"The region {name!r} names {listing(odd, 8)}, but the good {noun}s are "
            f"{listing([k for k in known if k not in bads], 4)}. Check the "
            "names; interpolate bad channels before fitting, or leave them out."
        )
    if len(set(keys)) < len(keys):
        raise ValueError(f"The region {name!r} names a {noun} twice. Give weights.")
    pairs = sorted(zip(keys, map(float, values), strict=True), key=lambda p: p[0])
    used, weights = zip(*((str(key), w) for key, w in pairs if w), strict=True)
    rows = np.array([index[key] for key in used])
    return rows, Region(name, list(used), np.array(weights))


def _is_row(key: Any, size: int) -> bool:
    is_whole = isinstance(key, int | np.integer) and not isinstance(key, bool)
    return is_whole and 0 <= key < size


def _of_label(
    name: str, label: Label, space: Space, names: Array, cancels: bool
) -> tuple[Array, Region]:
    """Average a Label's sources, with the signs of MNE's ``"mean_flip"`` if need be."""
    if not isinstance(space, Sources):
        raise ValueError(
            f"The region {name!r} is a Label, which needs results at the sources. Pass "
            "inverse= to contrast_test, or list channels."
        )
    if not len(rows := space.rows_in(label)):
        raise ValueError(
            f"The region {name!r} is empty: its Label holds none of the sources. Use a "
            "larger Label, or a finer source space."
        )
    signs, flipped = np.ones(len(rows)), cancels and space.normals is not None
    if cancels and space.normals is not None:
        normals = space.normals[rows]
        along = normals @ np.linalg.svd(normals, full_matrices=False)[2][0]
        signs = np.sign(-along if along.mean() < 0 else along)
    elif cancels:
        warn(
            "These sources have signs but no known orientations, so a Label is their "
            "plain mean, in which the opposite walls of a sulcus cancel. Give regions "
            "with inverse= to contrast_test, or weights from mne.label_sign_flip."
        )
    brain = space.subject or ""
    return rows, Region(
        name, names[rows].tolist(), signs / len(rows), label.name or "", brain, flipped
    )


def _after_projectors(weights: Array, space: Sensors, regions: list[str]) -> Array:
    """Let pending projectors act first, as they cannot once channels are combined."""
    used = np.array(space.names)[weights.any(0)].tolist()
    if not (pending := touching(space.info, used, False)):
        return weights
    for proj in pending:
        length = np.linalg.norm(proj["data"]["data"])
        if np.linalg.norm(vectors([proj], space.names)) < (1 - _LACKING) * length:
            warn(
                f"The projector {listing(described([proj]))} has not been applied, and "
                "needs channels that were left out, so the regions get only part of "
                "it. Call apply_proj() on the data before fitting."
            )
    note("Projectors", "applied before the channels were combined")
    projected = weights @ as_matrix(touching(space.info, space.names), space.info)
    for name, after, before in zip(regions, projected, weights, strict=True):
        if negligible(after, before):
            raise ValueError(
                f"The projectors remove all of region {name!r}, as an average "
                "reference does the mean of all channels. Use fewer channels."
            )
    return np.where(np.abs(projected) > 1e-12 * np.abs(weights).max(), projected, 0)


def _as_channels(
    regions: list[Region], space: Sensors, index: dict[str, int]
) -> Sensors:
    """Make a channel of each region's type, and keep how the data were measured."""
    types, channels = space.types, []
    for region in regions:
        rows = [index[name] for name in region.channels]
        if len(kinds := sorted({types[row] for row in rows})) > 1:
            raise ValueError(
                f"The region {region.name!r} mixes the types {listing(kinds)}, whose "
                "units differ. Make a region of each."
            )
        own = {"ch_name": region.name, "loc": np.full(12, np.nan)}
        channels.append(space.info["chs"][rows[0]] | own)
    names = [region.name for region in regions]
    changed = space.changed(
        chs=channels, ch_names=names, nchan=len(names), bads=[], projs=[], comps=[]
    )
    return replace(changed, reference=known_reference(space, True), regions=regions)

"""The parts of a file that all methods share."""

import json
from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

import mne
import numpy as np

from ...adapters.markers.triggers import Triggers
from ...adapters.recording.links import Montage
from ...adapters.recording.opening import Selection
from ...adapters.recording.quantity import Quantity
from ...adapters.recording.reference import Reference
from ...adapters.recording.space import Region, Sensors, Sources, Space
from ...core.base.journal import Summary
from ...core.base.units import Unit
from ...core.base.usage import EventCount, Extent, Rules, Usage
from ...core.design.bases import Basis
from ...core.design.margins import Margins
from ...core.effects.kernels import ByLevel, Expansion, LagSurface, Waveform
from ...core.effects.mixing import JointGain
from ...core.effects.model import Solution
from ...core.fitting.ensemble import Ensemble
from ...core.fitting.estimator import VolterraEstimator
from ...core.noise.model import NoiseModel
from ...core.series.signals import Rows, Span
from ...core.solve.search import ValidationCurve
from ..origin import Lineage, Origin
from .hdf5 import Record
from .layout import (
    PLAIN,
    Codec,
    Entry,
    dict_of,
    later,
    layout,
    list_of,
    one_of,
    optional,
    require_known,
)
from .sentences import usage_in

_GEOMETRIES = {
    "surface": "SourceEstimate",
    "volume": "VolSourceEstimate",
    "mixed": "MixedSourceEstimate",
}
_GEOMETRY = Codec(
    {v: k for k, v in _GEOMETRIES.items()}.__getitem__, _GEOMETRIES.__getitem__
)
_SOURCES = layout(
    Sources,
    "vertices subject vector envelope normals links",
    geometry=("kind", _GEOMETRY),
)
_INFO: Codec[mne.Info] = Codec(
    lambda info: json.dumps(info.to_json_dict()),
    lambda text: mne.Info.from_json_dict(json.loads(text)),
)
_SENSORS = layout(
    Sensors,
    "own_projectors",
    info=_INFO,
    reference=layout(Reference, "custom channels average examined"),
    averaged="group",
    regions=list_of(layout(Region, "name channels weights label brain flipped")),
    montage=layout(Montage, "names types coils positions"),
)


def _write_space(space: Space) -> Record:
    if isinstance(space, Sources):
        return {"sources": _SOURCES.write(space)}
    return {"sensors": _SENSORS.write(space)}


def _read_space(record: Record) -> Space:
    if "sources" in record:
        return _SOURCES.read(record["sources"])
    return _SENSORS.read(record["sensors"])


SPACE = Codec(_write_space, _read_space)
#: A result's own rows, with their names and types spelled out for other programs.
CHANNELS: Codec[Space] = Codec(
    lambda space: {"names": space.names, "types": space.types} | _write_space(space),
    _read_space,
)
_USAGE: Codec[Usage] = layout(
    Usage,
    "bads n_blocks inverse lambda2 person passband digests in_dropped_epochs baselined",
    extent=layout(
        Extent, "n_segments segment seconds sfreq n_rows row annotated rejected"
    ),
    rules=layout(Rules, "reject flat reject_by_annotation scaled worded"),
    events=dict_of(layout(EventCount, "used partial dropped")),
    members=list_of(later(lambda: _USAGE)),
)
_SUMMARY = layout(Summary, "facts warnings versions", usage=_USAGE)


def _read_summary(record: Record) -> Summary:
    summary = _SUMMARY.read(record)
    if "usage" not in record:
        summary.usage = usage_in(summary.facts)
    return summary


SUMMARY = Codec(_SUMMARY.write, _read_summary)
UNIT: Codec[Unit] = Codec(lambda unit: unit.label, Unit.read)
#: For a result that cannot derive its origin from the rest of its file, as a fit does.
ORIGIN = layout(
    Origin,
    "margins",
    quantity=layout(Quantity, "envelope band magnitude lost"),
    usage=_USAGE,
    lineages=list_of(layout(Lineage, "solution draws_on has_prior stimulus")),
)
TRIGGERS = layout(Triggers, "stim_channel mask min_duration")
SELECTION = layout(
    Selection, "picks reject flat reject_by_annotation sfreq", channels=("space", SPACE)
)
BASIS = layout(
    Basis, "family knots centre transform levels steps span quantiles", samples="table"
)
MARGINS = dict_of(layout(Margins, "before after anchored"))
_WAVEFORM = layout(Waveform, "data first_lag sfreq noise_gain")
_SURFACE = layout(LagSurface, "coef functions first_lag sfreq signed hollow gain")
_PART = one_of(waveform=(Waveform, _WAVEFORM), surface=(LagSurface, _SURFACE))
_EXPANSION = layout(
    Expansion, "coef timed first_lag sfreq gain centre", bases=list_of(BASIS)
)
#: A whole term's kernel, without the model that it came from.
FAMILY = one_of(
    expansion=(Expansion, _EXPANSION),
    surface=(LagSurface, _SURFACE),
    by_level=(ByLevel, layout(ByLevel, "levels coding gain", parts=list_of(_PART))),
)
_CURVE = layout(ValidationCurve, "name alphas errors chosen automatic")
_ROWS: Codec[Rows] = Codec(
    np.array, lambda table: tuple(Span(*row) for row in table.tolist())
)
_NOISE = layout(
    NoiseModel, "sfreq autocorrelation spectra frame weights anchor", rows=_ROWS
)
SOLUTION = layout(
    Solution,
    "intercept alphas details margins",
    coefficients="coef",
    validation_curves=("curves", list_of(_CURVE)),
    noise=_NOISE,
)


def fit_layout(
    estimator: type[VolterraEstimator],
    model: Codec,
    inputs: Codec,
    settings: Mapping[str, Codec] | None = None,
    details: Sequence[str] = (),
    **more: Entry,
) -> Codec[Any]:
    """Lay out one method's fit. Reading gives the arguments that make the fit.

    Parameters
    ----------
    estimator : type
        The method's estimator, whose parameters are saved under their public names.
    model, inputs : Codec
        The layouts of its model and its recipe.
    settings : dict of str to Codec | None
        For any parameters that are not plain values.
    details : list of str
        The solution's details that have an entry of their own, beside its coefficients.
    **more : str | Codec | (str, Codec)
        Entries for what else its fit holds.
    """
    return layout(
        dict,
        estimate=("estimator", _estimate(estimator, model, settings or {}, details)),
        inputs=("recipe", inputs),
        channels=("space", CHANNELS),
        summary=SUMMARY,
        **more,
    )


def _estimate(
    estimator: type[VolterraEstimator],
    model: Codec,
    codecs: Mapping[str, Codec],
    details: Sequence[str],
) -> Codec[VolterraEstimator | Ensemble]:
    def write(fitted: VolterraEstimator | Ensemble) -> Record:
        if isinstance(fitted, Ensemble):
            return average.write(fitted)
        settings = fitted.get_params(deep=False)
        solution = SOLUTION.write(fitted.solution_)
        solution["details"] = dict(solution["details"])
        solution |= {name: solution["details"].pop(name) for name in details}
        return {
            "settings": {k: codecs.get(k, PLAIN).write(v) for k, v in settings.items()},
            "model": model.write(fitted.model_),
            "solution": solution,
            "noise_gains": fitted.gains_,
            "joint_noise_gain": fitted.joint_gain_ and fitted.joint_gain_._asdict(),
        }

    def read(record: Record) -> VolterraEstimator | Ensemble:
        if "members" in record:
            return average.read(record)
        require_known(
            record, {"settings", "model", "solution", "noise_gains", "joint_noise_gain"}
        )
        settings, known = record["settings"], set(signature(estimator).parameters)
        require_known(settings, known)
        fitted = estimator(
            **{k: codecs.get(k, PLAIN).read(settings[k]) for k in known & set(settings)}
        )
        fitted.model_ = model.read(record["model"])
        solution = dict(record["solution"])
        own = {name: solution.pop(name) for name in details}
        fitted.solution_ = SOLUTION.read(solution)
        fitted.solution_.details.update(own)
        fitted.gains_ = record["noise_gains"]
        joint = record.get("joint_noise_gain")
        fitted.joint_gain_ = JointGain(**joint) if joint else None
        return fitted

    either = Codec(write, read)
    codecs = {"prior": optional(either), **codecs}
    average: Codec[Ensemble] = layout(
        Ensemble,
        "scale",
        members=list_of(either),
        rows="channels",
        projectors="matrices",
    )
    return either

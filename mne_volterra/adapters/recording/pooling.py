"""Check the runs of one recording against each other and any fit, and pool them.

``linear`` is False where an envelope is taken, before which all projectors are applied.
"""

from copy import deepcopy
from dataclasses import replace

import mne

from ...core.base.journal import listing, note, warn
from ..reporting import quiet
from ..types import SensorData, SourceCourses
from .agreement import (
    compare_references,
    require_same_types,
    warn_if_head_moved,
)
from .projectors import (
    alike,
    among,
    beyond,
    described,
    ssp,
    touching,
)
from .quantity import Quantity, marked_reference, require_same_quantity
from .reference import Reference, electrode_kind
from .space import Sensors, Sources


def pool_runs(
    runs: list[SensorData], picked: Sensors, fitted: Sensors | None, linear: bool
) -> tuple[list[SensorData], Sensors]:
    """Check runs against each other and any fit, and describe what they share.

    Runs whose pending projectors differ come back as copies with them applied.
    """
    names, infos = picked.names, [run.info for run in runs]
    require_same_types(infos, names, "The runs")
    require_same_quantity(map(Quantity.of, infos), "The runs")
    warn_if_head_moved(infos, names, "The runs")
    _warn_if_other_people(infos)
    if fitted is not None:
        both, who = [fitted.info, infos[0]], "The fit and the data"
        require_same_types(both, names, who)
        if linear:
            require_same_quantity([fitted.quantity, picked.quantity], who)
        if not fitted.group:
            warn_if_head_moved(both, names, who)
    if linear:
        _require_same_stage(infos, names)
        if fitted is None:
            _warn_if_uncompensated(infos[0], picked)
    pending = [touching(info, names, False) for info in infos]
    if fitted is None or not linear:
        own = not alike([ssp(p) if linear else p for p in pending], names)
    else:
        own = fitted.own_projectors and not touching(fitted.info, names, False)
    if own:
        note("Projectors", "each run's own were applied")
        with quiet():
            runs = [
                run.copy().apply_proj() if waiting else run
                for run, waiting in zip(runs, pending, strict=True)
            ]
    kind = electrode_kind(picked.types)
    references = [_reference(run, kind, not linear) for run in runs]
    compare_references(references, names, "The runs", refuse=True)
    if fitted is not None and linear:
        for run, reference in zip(runs, references, strict=True):
            _require_projected_as(fitted, run.info, reference)
    applied = [touching(run.info, names, True) for run in runs]
    unlike = not alike([ssp(each) for each in applied], names)
    if unlike and fitted is None and (linear or not all(map(ssp, applied))):
        warn(
            "The runs have different SSP projectors, so the result mixes differently "
            "projected data. Give every run the same ones, with add_proj."
        )
    if own or unlike:
        projs = list(runs[0].info["projs"])
        for each in applied[1:]:
            projs += beyond(each, projs, names)
        picked = picked.changed(projs=deepcopy(projs))
    return runs, replace(picked, reference=references[0], own_projectors=own or unlike)


def pool_sources(
    runs: list[SourceCourses], fitted: Sources | None, linear: bool
) -> Sources:
    """Check source estimates against each other and any fit, and describe them."""
    spaces = [Sources.of(run) for run in runs]
    every = spaces if fitted is None else [fitted, *spaces]
    if any(space.names != every[0].names for space in every):
        raise ValueError(
            "The source estimates differ in their vertices or kind, from each other or "
            "from the fit. Morph them to one source space."
        )
    subjects = sorted({space.subject for space in every if space.subject})
    if len(subjects) > 1:
        raise ValueError(
            f"The source estimates, or the fit, are of different subjects: "
            f"{listing(subjects)}. Morph them to one source space."
        )
    marked = [s.quantity for s in (every if linear else spaces) if s.envelope]
    label = next(filter(None, (space.envelope for space in spaces)), None)
    if marked:
        # Files lose the mark, so only a negative value shows that there was none.
        signed = any(
            space.envelope is None and (run.data < 0).any()
            for space, run in zip(spaces, runs, strict=True)
        )
        require_same_quantity(
            marked + [Quantity()] * signed, "The source estimates, or the fit,"
        )
    if linear and label and fitted is not None and fitted.envelope is None:
        warn(f"The data are an envelope ({label}), but the fit's were not marked so.")
    return replace(every[0], subject=next(iter(subjects), None), envelope=label)


def _warn_if_uncompensated(whole: mne.Info, picked: Sensors) -> None:
    """Without the reference sensors, MNE forgets how CTF data were compensated."""
    if whole["comps"] and not picked.info["comps"] and picked.info.compensation_grade:
        warn(
            "These data are gradient-compensated, but the fit leaves out the reference "
            "sensors, so a forward model made from its info would be wrong. Make that "
            "from the recording's info, or fit with picks=['meg', 'ref_meg']."
        )


def _warn_if_other_people(infos: list[mne.Info]) -> None:
    given = {(info["subject_info"] or {}).get("his_id") for info in infos}
    if len(people := given - {None, "", "0", "X"}) > 1:  # as MNE and EDF anonymise
        warn(
            f"The runs are of different subjects: {listing(sorted(map(str, people)))}. "
            "Fit each on its own and use average_fits or average_depths."
        )


def _require_same_stage(infos: list[mne.Info], names: list[str]) -> None:
    applied = [proj for info in infos for proj in touching(info, names, True)]
    for info in infos:
        waiting = beyond(
            touching(info, names, False), touching(info, names, True), names
        )
        if late := [proj for proj in waiting if among(proj, applied, names)]:
            raise ValueError(
                f"The projector {listing(described(late))} is applied in only some "
                "runs. Call apply_proj() on all of them."
            )


def _require_projected_as(
    fitted: Sensors, info: mne.Info, found: Reference | None
) -> None:
    """Check that a run has been through the projectors that a fit's data were."""
    names = fitted.names
    done, applied = touching(fitted.info, names, True), touching(info, names, True)
    waiting = beyond(touching(info, names, False), applied, names)
    if found is not None and found.average:
        waiting = ssp(waiting)
    if behind := [proj for proj in waiting if among(proj, done, names)]:
        raise ValueError(
            f"The fit was made with the projector {listing(described(behind))} "
            "applied, but these data were not. Call apply_proj() on them."
        )
    if not fitted.own_projectors and (lacking := beyond(ssp(done), applied, names)):
        warn(
            f"The fit was made with the projector {listing(described(lacking))} "
            "applied, whose vectors these data have not been through. Add it to them "
            "with add_proj(fit.info['projs']), and call apply_proj()."
        )


def _reference(run: SensorData, kind: str | None, projected: bool) -> Reference | None:
    if Quantity.of(run.info).envelope:
        return marked_reference(run.info)
    return None if kind is None else Reference.of(run, kind, projected)

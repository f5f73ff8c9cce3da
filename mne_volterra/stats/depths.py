"""Map every subject's modulation depth with a course learnt from the others."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from mne import BaseEpochs

from ..adapters.recording.channels import all_bads
from ..adapters.recording.runs import as_runs, infos_of, listed
from ..adapters.recording.space import is_source_estimate
from ..adapters.reporting import reporting
from ..adapters.types import Recording, Verbose
from ..core.base.journal import journal, listing, muted, warn
from ..core.base.parallel import threads_within
from ..orf.blocks.conditions import ConditionBlocks
from ..orf.blocks.splines import LONGEST
from ..orf.depth.fit import modulation_depth
from ..orf.depth.learning import LearntCourse, Lesson, learn_courses, read_lesson
from ..orf.depth.opening import open_envelope
from ..orf.depth.points import Label, region_rows
from ..orf.depth.regressors import DepthRegressors
from ..orf.depth.result import ModulationDepth
from ..results.methods import enumerated
from ..results.pooling import Subjects, arguments_for
from .study import fit_subjects

#: Where a course is learnt: at channels, or in regions of the cortex.
Places: TypeAlias = str | Label | Sequence[str] | Sequence[Label]
# During a block, a course has to reach this share of its extreme to set a scale.
_WEAK = 0.15


def study_depths(
    subjects: Subjects,
    blocks: ConditionBlocks | Mapping[str, ConditionBlocks] | None = None,
    *,
    learn_from: Places | Mapping[str, Places],
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **options: Any,
) -> dict[str, ModulationDepth]:
    """Map each subject's modulation depth, with a course learnt from the others.

    The published response comes from touch, and other tasks have another timing. This
    learns the timing from your own study. A subject's own envelope never shapes their
    regressor, so their map has valid p-values.

    Parameters
    ----------
    subjects : dict
        For each name, the data as :func:`modulation_depth` takes them, or a dict with
        ``"inst"`` and any arguments of their own. Given file names, or Raw that is not
        preloaded, only one subject is read at a time.
    blocks : str | Annotations | DataFrame | path-like | array | list | dict
        As in :func:`modulation_depth`. This, ``learn_from`` and any option can also be
        a dict with an entry for each subject.
    learn_from : str | mne.Label | list
        The channels that show the response, chosen beforehand. They serve with
        ``inverse`` too. Labels learn at the sources instead.
    n_jobs : int | None
        The number of subjects to work on at once.
    verbose : bool | str | int | None
        MNE's log level.
    **options
        Those of :func:`modulation_depth`, except ``orf``.

    Returns
    -------
    depths : dict of str to ModulationDepth
        The maps, for :func:`group_test` or :func:`average_depths`. A subject who fails
        is named in a warning and left out.

    Notes
    -----
    **The course.** The envelope at ``learn_from`` is divided by its level in each run,
    and averaged over the channels that are good. The other subjects' envelopes are then
    fitted together by least squares, with all conditions pooled. The model is a step
    during each block, and cubic splines with knots about 0.5 s apart after its onset
    and after its offset. They span four fifths of the others' typical block and typical
    pause, and at most 8 s. What is left of a pause counts as rest, so a fall that
    begins before the onset makes depths too small. The course is scaled to reach -1
    during a typical block, so depth is the greatest suppression in percent. The idea of
    learning from other people is that of Ramkumar et al. (2010); the splines and the
    rules below are our own.

    **Artefacts.** A block with its pause, or a whole subject, that has over four times
    the typical power is weighted down to that while teaching. For the maps themselves,
    use ``reject`` or ``noise="robust"``.

    **Short and long blocks.** If the conditions' durations differ by over a quarter,
    each has a gain on their one course, which could otherwise take up their difference.

    **The map** is that of :func:`modulation_depth`, except that each block, with the
    rest before it, has its own level. Short pauses do not show where rest lies, and
    this keeps depths and their differences from depending on that.

    **When there is nothing to learn.** Subjects who learn from one another's noise have
    depths that agree by construction, which a group test takes for an effect. So the
    course is used only if it explains more than the scatter of single blocks would, at
    p < 0.002. Otherwise the regressor is a plain step, with a warning.

    References
    ----------
    - Ramkumar, P., Parkkonen, L., and Hari, R. (2010). Oscillatory response function:
      towards a parametric model of rhythmic brain activity. Human Brain Mapping.
      doi:10.1002/hbm.20907.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sims = [mv.simulate_orf(20, sfreq=100, random_state=k) for k in range(3)]
    >>> raws = {f"sub-{k}": sim.raw for k, sim in enumerate(sims)}
    >>> depths = mv.study_depths(raws, "touch", learn_from=["C3", "C4"])
    >>> print(depths["sub-0"].peak().depth > 20)
    True
    """
    if not isinstance(subjects, Mapping) or len(subjects) < 2:
        raise TypeError(
            "subjects must be a dict from the names of two or more subjects to their "
            "data. For one subject, use modulation_depth."
        )
    shared = {"blocks": blocks, "learn_from": learn_from, **options}
    each = {name: _arguments(name, subjects, shared) for name in subjects}
    with reporting(verbose), threads_within(n_jobs):
        lessons = _lessons(each, n_jobs, verbose)
        places = {_in_words(own.pop("learn_from")) for own in each.values()}
        courses = learn_courses(lessons, list(each), " or ".join(sorted(places)))
        _warn_if_unclear(courses, each)
        tasks = {name: own | {"orf": courses[name]} for name, own in each.items()}
        return fit_subjects(_map, tasks, n_jobs=n_jobs, verbose=verbose).results


def _arguments(name: str, subjects: Subjects, shared: dict[str, Any]) -> dict[str, Any]:
    """Collect all the arguments of one subject's map, with the defaults."""
    own = {}
    for option, value in shared.items():
        by_subject = isinstance(value, Mapping) and any(s in value for s in subjects)
        if by_subject and name not in value:
            raise ValueError(f"{option} has no entry for {name!r}. Add one.")
        own[option] = value[name] if by_subject else value
    own = arguments_for(subjects[name], own)
    if "orf" in own:
        raise ValueError(
            "study_depths learns the response, so it takes no orf. For a fixed one, "
            "use fit_subjects(modulation_depth, ...)."
        )
    if own["blocks"] is None:
        raise TypeError(f"Give the blocks of {name!r}, such as an annotation's name.")
    inst = own.get("inst")
    if isinstance(inst, Iterator) and not isinstance(inst, BaseEpochs):
        own["inst"] = list(inst)  # the runs are read twice
    places = own.pop("learn_from")
    several = np.iterable(places) and not isinstance(places, str)
    places = list(places) if several else [places]
    if not any(places and all(isinstance(p, k) for p in places) for k in (str, Label)):
        raise TypeError(
            "learn_from must be names of channels, such as ['C3', 'C4'], or Labels; "
            f"got {listing(places)}."
        )
    bound = inspect.signature(modulation_depth).bind(**own)
    bound.apply_defaults()
    del bound.arguments["orf"]
    return bound.arguments | {"learn_from": places}


def _lessons(
    each: dict[str, dict[str, Any]], n_jobs: int | None, verbose: Verbose
) -> dict[str, Lesson]:
    # The maps give the same warnings, unless the summary has already seen them.
    with journal(), muted():
        study = fit_subjects(_lesson, each, n_jobs=n_jobs, verbose=verbose)
    for name, error in study.errors.items():
        warn(f"The others cannot learn from {name}: {error}")
    seen: dict[bytes, str] = {}
    for name, lesson in study.items():
        for run in lesson:
            if (twin := seen.setdefault(run[0].values.tobytes(), name)) != name:
                raise ValueError(
                    f"{twin!r} and {name!r} hold the same recording, so each would "
                    "learn from their own data. Check their files."
                )
    return study.results


def _lesson(inst: Recording, learn_from: list[Any], **options: Any) -> Lesson:
    robust = options["noise"] == "robust"
    del options["noise"], options["part"], options["verbose"]
    inst = listed(inst)
    runs = as_runs(inst)[0]
    if at_sensors := isinstance(learn_from[0], str):
        if is_source_estimate(runs[0]):
            raise ValueError("Source estimates have no channels: learn from Labels.")
        good = [name for name in learn_from if name not in all_bads(infos_of(runs))]
        if not good:
            raise ValueError(f"{listing(learn_from)} are all marked as bad.")
        options |= {"picks": good, "inverse": None}
    prepared = open_envelope(inst, memory=LONGEST, **options)[1]
    space = prepared.recording.space
    labels = [None] if at_sensors else learn_from
    rows = np.concatenate([region_rows(space, None, label, None) for label in labels])
    if len(rows) == 0:
        raise ValueError("The labels of learn_from hold no source.")
    return read_lesson(prepared, np.unique(rows), robust)


def _map(inst: Recording, orf: LearntCourse | None, **options: Any) -> ModulationDepth:
    if orf is not None:
        # Only study_depths hands on a course, so the public signature has none.
        return modulation_depth(inst, orf=cast(Any, orf), **options)
    text = "The other subjects share no clear response at learn_from, so {}. Check the "
    text += "blocks, the band and learn_from, or add subjects."
    if options["part"] != "whole":
        raise ValueError(text.format("there are no parts to map"))
    depth = modulation_depth(inst, orf="boxcar", **options)
    warn(text := text.format("the regressor is a plain step"))
    depth.summary.warnings.append(text)
    return depth


def _in_words(places: list[Any]) -> str:
    return enumerated(p if isinstance(p, str) else p.name or "a label" for p in places)


def _warn_if_unclear(
    courses: dict[str, LearntCourse | None], each: dict[str, dict[str, Any]]
) -> None:
    """Say when chance sets the sign and the scale of the regressors."""
    shapes = {
        name: DepthRegressors(course, False)
        for name, course in courses.items()
        if course and each[name]["part"] != "rebound"
    }
    rising = [name for name, shape in shapes.items() if shape.rises]
    if 0 < len(rising) < len(shapes):
        harm = f"of {listing(rising)} have the opposite sign to the others'"
    elif any(shape.strength < _WEAK for shape in shapes.values()):
        harm = "say little by their sign and size, however significant they are"
    else:
        return
    warn(
        "The learnt course neither clearly falls nor clearly rises during a block, so "
        f"the depths {harm}. Do not pool these maps. If the response follows the "
        "block, use part='rebound'."
    )

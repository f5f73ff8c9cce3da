"""The one check of whether results can be averaged, compared or tested together."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ..adapters.recording.space import Sensors, Sources, Space
from ..core.base.arithmetic import DEAD, inverse_or_zero
from ..core.base.journal import count, listing, note, warn
from ..core.base.types import Array
from .origin import Origin, require_independent

#: What is done with the results. In a "test" and an "average" each stands for one
#: person. "models" may be several of one person, and a "likeness" pools nothing.
Purpose = Literal["test", "average", "models", "likeness"]

# A subject stands out with this many times the others' variance, or as much less data.
_FAR = 16
# Implanted contacts that lie closer than this many metres count as one site.
_ONE_SITE = 0.01


class Member(NamedTuple):
    """One result, as the check sees it.

    Attributes
    ----------
    origin : Origin
        Where it comes from.
    space : Sensors | Sources
        Its rows.
    sizes : array, shape (n_rows,) | None
        Any measure of each row that is zero or NaN only if nothing was measured there.
    noise : array, shape (n_rows,) | float | None
        The variance of its values, up to a factor that all subjects share.
    """

    origin: Origin
    space: Space
    sizes: Array | None = None
    noise: Array | float | None = None


def check_pool(
    members: Mapping[str, Member],
    purpose: Purpose,
    subjects: Sequence[tuple[str, ...]] | None = None,
    rows: list[str] | None = None,
) -> Origin:
    """Refuse results that cannot be pooled, and warn of those that may mislead.

    Parameters
    ----------
    members : dict of str to Member
        The results, by the names that messages give them, such as ``fits['sub-01']``.
    purpose : "test" | "average" | "models" | "likeness"
        What is done with them.
    subjects : list of tuple of str | None
        The names of each subject's results, if they come in pairs.
    rows : list of str | None
        The channels or sources that are used, by default all that the results share.

    Returns
    -------
    origin : Origin
        That of their mean.
    """
    origins = {name: member.origin for name, member in members.items()}
    _compare_settings(origins, purpose)
    subjects = subjects or [(name,) for name in members]
    joined = {own[0]: _joined([origins[name] for name in own]) for own in subjects}
    if purpose != "test" and _one_recording(list(origins.values())):
        note("Subjects", "all the results are of one recording")
    elif purpose != "likeness":
        require_independent(joined, tested=purpose == "test")
    if purpose in ("test", "average"):
        _compare_people(origins, subjects)
        rows = _shared_rows(members, rows)
        _warn_of_dead_channels(members, rows)
        _warn_of_weak_subjects(members, rows)
        _compare_contacts(members, rows)
    return _joined(list(origins.values()))


def check_prior(data: Member, prior: Member) -> None:
    """Warn if a prior describes other signals than the data that it is to shrink."""
    members = {"the data": data, "the prior": prior}
    _compare_settings({name: m.origin for name, m in members.items()}, "models")
    _compare_contacts(members, data.space.names)


def unmeasured(members: Mapping[str, Member]) -> Array:
    """Find and report the sources that some results of one source space lack.

    A morph leaves exact zeros where it has nothing to interpolate. The mask has shape
    (n_members, n_rows), and is all False at the sensors.
    """
    space = next(iter(members.values())).space
    if not isinstance(space, Sources):
        return np.zeros((len(members), 1), bool)
    sizes = _table(members, space.names, lambda member: member.sizes)
    sizes = sizes.reshape(len(members), -1, 3 if space.vector else 1)
    # One who is zero everywhere is just without an effect.
    absent = _absent(sizes.max(2)) & (sizes.max((1, 2)) > 0)[:, None]
    lacking = np.repeat(absent, sizes.shape[2], axis=1)
    if lacking.any():
        warn(
            f"There are no data at {count(absent.any(0).sum(), 'source')} in "
            f"{some(members, lacking.any(1))}, as where a morph does not reach. A "
            "mean there is that of the other subjects, and tests leave them out. To "
            "keep them, morph with more smoothing or from a fuller source space."
        )
    return lacking


def some(names: Sequence[str] | Mapping[str, object], chosen: object = True) -> str:
    """Write the first few of the chosen names."""
    found = np.array(list(names))[np.broadcast_to(np.asarray(chosen), len(names))]
    return ", ".join(found[:8]) + f" and {len(found) - 8} more" * (len(found) > 8)


def _joined(origins: list[Origin]) -> Origin:
    """Join origins whose quantities have been compared."""
    return Origin.pooled([replace(o, quantity=origins[0].quantity) for o in origins])


def unlike(values: Mapping[str, str | None]) -> str:
    """Say who differs from most in a value, where it is known; empty if nobody does."""
    known = [value for value in values.values() if value is not None]
    if len(set(known)) < 2:
        return ""
    return "; ".join(
        f"{kind} in {some(values, [value == kind for value in values.values()])}"
        for kind in sorted(dict.fromkeys(known), key=known.count)[-4:]
    )


def _compare_settings(origins: Mapping[str, Origin], purpose: Purpose) -> None:
    def differ(describe: Callable[[Origin], str | None]) -> str:
        return unlike({name: describe(origin) for name, origin in origins.items()})

    if found := differ(
        lambda o: o.quantity.label if o.quantity.envelope else "not an envelope"
    ):
        text = (
            f"The results differ in what they measure: {found}. Take the same envelope "
            "of all, or of none."
        )
        if purpose != "likeness":
            raise ValueError(text)
        warn(text)
    if found := differ(_filters):
        warn(
            f"The results differ in their filters: {found}. A filter changes the shape "
            "of a response, so filter all the recordings alike."
        )
    if found := differ(lambda o: " and ".join(sorted(o.each("inverse"))) or None):
        warn(
            f"The results differ in their inverse method: {found}. Each sees the "
            "sources differently, so use one for all."
        )
    words = {True: "margins", False: "none", None: None}
    if found := differ(lambda o: words[o.margins]):
        warn(
            f"Only some results have margins: {found}. Without them a kernel also "
            "holds responses from outside its window, so give all the same margins=."
        )


def _filters(origin: Origin) -> str | None:
    bands = [
        f"{low:.2g} to {high:.3g} Hz" if np.isfinite(high) else f"above {low:.2g} Hz"
        for low, high in sorted(origin.each("passband"))
    ]
    return " and ".join(dict.fromkeys(bands)).replace("above 0 Hz", "none") or None


def _one_recording(origins: list[Origin]) -> bool:
    """Tell whether these are variants of one analysis, and so no group."""
    data = [set(each.digests) for origin in origins for each in origin.usage.singles()]
    solutions = {each.solution for origin in origins for each in origin.lineages}
    return bool(set.intersection(*data)) or len(solutions) == 1


def _compare_people(
    origins: Mapping[str, Origin], subjects: Sequence[tuple[str, ...]]
) -> None:
    people = {name: origin.each("person") for name, origin in origins.items()}
    # An id that everyone has is a default, or this is a study of one person.
    common = set.intersection(*people.values())
    seen: dict[Hashable, str] = {}
    twice, mixed = [], []
    for own in subjects:
        known = [people[name] for name in own if people[name]]
        if any(each != known[0] for each in known):
            mixed.append(" and ".join(own))
            continue
        earlier = {seen.setdefault(p, own[0]) for p in set().union(*known) - common}
        twice += [f"{name} and {own[0]}" for name in sorted(earlier - {own[0]})]
    if mixed:
        warn(
            f"Some pairs are of different people, by info['subject_info']: "
            f"{some(mixed)}. Give both sessions in one order, or as dicts by subject."
        )
    if twice:
        warn(
            f"Some results are of the same person, by info['subject_info']: "
            f"{some(twice)}. They count as separate subjects. Fit a person's sessions "
            "together as runs, or compare them with group_test's paired=True."
        )


def _shared_rows(members: Mapping[str, Member], rows: list[str] | None) -> list[str]:
    first, *others = (member.space for member in members.values())
    names = first.names
    shared = set(names).intersection(
        names if rows is None else rows,
        *(space.names for space in others if not _same_sources(first, space)),
    )
    return [name for name in names if name in shared]


def _same_sources(a: Space, b: Space) -> bool:
    """Compare without naming every source, which is slow."""
    if not (isinstance(a, Sources) and isinstance(b, Sources)):
        return False
    return a.vector == b.vector and all(map(np.array_equal, a.vertices, b.vertices))


def _table(
    members: Mapping[str, Member],
    rows: list[str],
    get: Callable[[Member], Array | float | None],
) -> Array:
    """Stack a value of some rows, shape (n_members, n_rows), with 0 for unknown."""
    table, last = np.zeros((len(members), len(rows))), None
    for own, member in zip(table, members.values(), strict=True):
        if last is None or not _same_sources(last, member.space):
            index = {name: row for row, name in enumerate(member.space.names)}
            places, last = [index[name] for name in rows], member.space
        if (values := get(member)) is not None:
            own[:] = np.broadcast_to(values, len(index))[places]
    return np.nan_to_num(np.abs(table), posinf=0)


def _absent(sizes: Array) -> Array:
    """Mark where a row is missing that others have."""
    return sizes < DEAD * sizes.max(0)


def _warn_of_dead_channels(members: Mapping[str, Member], rows: list[str]) -> None:
    known = {
        name: member
        for name, member in members.items()
        if member.sizes is not None and isinstance(member.space, Sensors)
    }
    if (
        known
        and rows
        and (dead := _absent(_table(known, rows, lambda m: m.sizes))).any()
    ):
        warn(
            f"{listing(np.array(rows)[dead.any(0)], 8)} is flat in "
            f"{some(known, dead.any(1))} but not in the others, so the group's value "
            "there is wrong. Mark it as bad and interpolate it before fitting, or "
            "leave it out with picks."
        )


def _warn_of_weak_subjects(members: Mapping[str, Member], rows: list[str]) -> None:
    noise = _table(members, rows, lambda member: member.noise)
    if rows and len(members) > 2:
        ratios = np.median(noise * inverse_or_zero(np.median(noise, 0)), 1)
        if (ratios > _FAR).any():
            warn(
                f"{some(members, ratios > _FAR)} is far noisier than the rest, with up "
                f"to {np.sqrt(ratios.max()):.0f} times their standard error, yet "
                "counts as much. Check its data and its number of trials, or leave it "
                "out."
            )
            return
    seconds = np.array([member.origin.seconds for member in members.values()])
    if (short := (seconds > 0) & (_FAR * seconds < np.median(seconds))).any():
        warn(
            f"{some(members, short)} rests on as little as {seconds[short].min():.3g} "
            f"s of data, against {np.median(seconds):.0f} s in most, yet counts as "
            "much. Check what was rejected, or leave it out."
        )


def _compare_contacts(members: Mapping[str, Member], rows: list[str]) -> None:
    """Object to implanted contacts of several people, unless they lie at one site."""
    spaces = [m.space for m in members.values() if isinstance(m.space, Sensors)]
    if len(spaces) < 2:
        return
    kinds = dict(zip(spaces[0].names, spaces[0].types, strict=True))
    if not (rows := [row for row in rows if kinds[row] in ("seeg", "ecog", "dbs")]):
        return
    channels = [{c["ch_name"]: c["loc"][:3] for c in s.info["chs"]} for s in spaces]
    places = np.array([[own[row] for row in rows] for own in channels])
    places[~places.any(2)] = np.nan
    apart = np.linalg.norm(places[:, None] - places, axis=-1)
    people = {frozenset(member.origin.each("person")) for member in members.values()}
    if (far := apart > _ONE_SITE).any():
        doubtful, cause = far, f"lie up to {1000 * np.nanmax(apart):.0f} mm apart"
    elif np.isnan(apart).any() and (len(people) > 1 or not all(people)):
        doubtful, cause = np.isnan(apart), "have no known position"
    else:
        return
    warn(
        f"The implanted contacts {listing(np.array(rows)[doubtful.any((0, 1))], 5)} "
        f"are matched by name, but {cause} in {some(members, doubtful.any((1, 2)))}. "
        "Analyse each patient alone, or pick contacts at one site and name them alike."
    )

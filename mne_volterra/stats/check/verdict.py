"""Say in everyday words what a check found, and what to do about it."""

from ...core.effects.model import Drivers
from ...results.methods import enumerated
from .result import Finding

_MOST_NAMED = 6
NO_RESPONSE = (
    " The kernels hold more noise than response, which can hide a slip: make sure that "
    "the clock and the inputs are right."
)


def verdict(
    findings: list[Finding],
    drivers: Drivers,
    margins: bool,
    incomplete: bool,
    sfreq: float,
) -> str:
    """Name the first finding as the cause if it is flagged, with others of its kind."""
    if not findings:
        return "Nothing could be checked in these data; the summary says why."
    cause = findings[0]
    if not cause.flagged:
        text = "Nothing that the model should have held was found in the residuals."
        return text + " The summary lists what could not be checked." * incomplete
    alike = [f.name for f in findings if f.flagged and f.kind == cause.kind]
    if cause.kind == "run":
        runs = sorted(alike, key=lambda name: (len(name), name))
        text = (
            "Most of the response that the other runs show is missing from "
            f"{_listed(runs)}. Check the clock there, and that the events or stimulus "
            "are the right ones."
        )
        if 2 * len(runs) >= sum(f.kind == "run" for f in findings):
            text += (
                " With so many flagged, the fault may be another run's, or its unit."
            )
        return text
    if cause.kind == "level":
        return (
            "The data have a level that the model lacks, so the kernels take it up. "
            f"Fit with {'margins=True or ' * (not margins)}fit_intercept=True."
        )
    too = f" (also flagged: {_listed(list(map(repr, alike[1:])))})" if alike[1:] else ""
    if cause.kind == "event":
        return (
            f"The event {cause.name!r} is not in the model, but has a response that "
            f"can leak into the kernels{too}. Add it to the model."
        )
    if cause.kind == "before":
        what = f"begins before {cause.times[-1]:.2g} s, where its kernel starts"
    else:
        what = (
            f"goes on after {cause.times[0] - 1 / sfreq:.2g} s, where its kernel ends"
        )
    remedy = drivers.remedy
    if not (margins or drivers.joint):
        remedy += (
            ", or use margins=True (the only cure if a high-pass filter spread it)"
        )
    return f"The response to {cause.name!r} {what}{too}. {remedy}."


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return enumerated(names[:_MOST_NAMED] + [f"{more} more"] * (more > 0))

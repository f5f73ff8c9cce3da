"""An ERV fit in the words of a paper's methods section."""

from collections.abc import Iterator

from ..core.base.journal import count
from ..core.base.usage import EventCount, Usage
from ..core.design.bases import Basis
from ..results.methods import Reference, describe_estimation, enumerated, window
from .estimator import ERV
from .terms.event_terms import EventTerm

PAPER = Reference(
    "Pflieger",
    "Pflieger, M. E. Volterra-Hansen theory of event-related transients modulated by "
    "inter-event intervals.",
)
_FUNCTIONS = {
    "spline": "B-spline",
    "polynomial": "polynomial",
    "fourier": "sinusoid",
    "cyclic": "periodic spline",
    "custom": "custom function",
}


def describe(estimator: ERV, usage: Usage | None) -> Iterator[str]:
    """Describe the model and its fit; with ``usage``, this subject's numbers too."""
    model, counts = estimator.model_, usage.events if usage else {}
    events = []
    for name, lags in model.lags.items():
        used = _counts(counts[name]) if name in counts else ""
        events.append(f"{name} ({window(lags, model.sfreq)}{used})")
    yield (
        f"Responses to {enumerated(events)} were estimated jointly, as event-related "
        f"Volterra kernels ({PAPER.short}), which accounts for their overlap."
    )
    for event in model.lags:
        if terms := model.terms_of(event)[1:]:
            causes = enumerated(map(_term, terms))
            yield f"The response to {event} could vary with {causes}."
    if estimator.fit_amplitudes:
        yield "Each event's amplitude was fitted too, by alternating least squares."
    if estimator.solver == "hansen":
        yield (
            "The model was solved at each frequency over whole trials, by singular "
            f"value decomposition truncated at {estimator.truncation:g} of the largest."
        )
        if estimator.noise_spectrum is not None:
            yield "Trials were whitened by a given noise spectrum."
    if estimator.fit_intercept:
        yield "The model had an intercept."
    yield from describe_estimation(estimator, "ridge", usage is not None)


def _counts(n: EventCount) -> str:
    return (
        f"; n = {n.used:,}"
        + f", {n.partial:,} of them in part" * bool(n.partial)
        + f"; {n.dropped:,} more had no usable data" * bool(n.dropped)
    )


def _term(term: EventTerm) -> str:
    names = term.written or term.predictors
    if not term.covariate:
        names = [
            f"the interval to {'the previous ' * (name == term.names[0])}{name}"
            for name in names
        ]
    if len(names) > 1:
        return f"the interaction of {enumerated(names)}"
    return f"{names[0]} ({_shape(term.bases[0])})"


def _shape(basis: Basis) -> str:
    if basis.levels:
        return f"levels {enumerated(basis.levels)}"
    if basis.family == "constant":
        return "constant, so without effect"
    if basis.is_line or (basis.family == "spline" and len(basis.centre) == 1):
        return "linear"
    return count(basis.size, _FUNCTIONS[basis.family])

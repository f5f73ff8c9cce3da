"""Judge an ERV design from its event times alone."""

import numpy as np

from ...core.base.checks import check_memory
from ...core.base.journal import Summary, listing, note
from ...core.base.types import Array, Term
from ...core.series.signals import Rows
from ...core.solve.ridge import RidgeSystem
from ...viz.canvas import term_label
from ..estimator import ERV
from ..events.trials import EventTable
from ..fitting.identifiability import Separability, assess, confounded_pairs
from ..fitting.spectral_design import SpectralDesign, SpectralInverse
from ..model import ERVModel
from .result import DesignCheck

# Stands for an infinite variance where covariances are compared.
_HUGE = 1e12


def analyse_design(
    settings: ERV, table: EventTable, rows: Rows, longest: int, summary: Summary
) -> DesignCheck:
    """Analyse the model that ``settings`` describes, for its solver."""
    model = settings.build_model(table, rows, longest, 0)
    if settings.solver != "hansen":
        settings.check_size(model, 0, 1, settings.remedy(model))
    settings.warn_of_idle_terms(model)
    design = model.design(table)
    spectral = SpectralDesign(model, design, table, longest)
    trials = np.arange(len(spectral.starts))
    freqs = _frequencies(model, spectral)
    check_memory(
        6.0 * len(freqs) * len(spectral.n_lags) ** 2,
        settings.max_memory,
        f"Checking trials of {spectral.n_fft:,} samples",
        "Check trial_start, use fewer terms, or raise max_memory",
    )
    factors = _triangles(spectral, trials, freqs)
    no_penalty = np.zeros(len(spectral.n_lags))
    inverse = SpectralInverse(factors, no_penalty, settings.truncation)
    if settings.solver == "hansen":
        on_grid = factors[np.isin(freqs, spectral.freqs)]
        solver = SpectralInverse(on_grid, no_penalty, settings.truncation)
        separability = spectral.separability(solver, spectral.power(trials))
        null, places = inverse.null_projector()[1:], model.component_rows()
        for term, place in places.items():  # also what lies between Hansen's bins
            if np.abs(null[:, place, place]).sum() > 1e-6:
                separability.inflation[term] = np.inf
        covariance = inverse.covariance()[1:] + _HUGE * null
    else:
        xx, blocks, places = design.gram(rows)[0], model.ridge_blocks(), model.columns()
        system = RidgeSystem(xx, blocks, np.zeros(len(blocks)))
        separability = assess(model, system, xx.diagonal(), exact=True)
        null = system.null_space()
        covariance = system.covariance_factors()[0] + _HUGE * null @ null.T
    inflation, singular = separability.inflation, freqs[inverse.truncated.any(1)]
    confounded = confounded_pairs(covariance, places, inflation)
    variance = {
        term: float(np.trace(gain)) if np.isfinite(inflation[term]) else np.inf
        for term, gain in separability.gains.items()
    }
    return DesignCheck(
        bool(np.isfinite(list(inflation.values())).all()),
        _verdict(separability, confounded, singular, settings.solver),
        freqs,
        inverse.singular_values,
        singular,
        inflation,
        variance,
        confounded,
        len(trials),
        summary,
    )


def _verdict(
    separability: Separability,
    confounded: list[tuple[Term, Term]],
    singular: Array,
    solver: str,
) -> str:
    """Note the findings, and put them in plain words."""
    inflation = separability.inflation
    verdict = separability.verdict() or (
        "The kernels can be separated: in white noise, overlap inflates their variance "
        f"at most {max(inflation.values()):.2f} times. Slow noise, as in EEG, can make "
        "it more; bootstrap measures that."
    )
    if solver == "hansen" and singular.any():
        verdict += " solver='time' uses the windows' ends, and may still separate them."
    note(
        "Variance inflation",
        ", ".join(f"{term_label(t)} {v:.3g}" for t, v in inflation.items()),
    )
    if confounded:
        pairs = (f"{term_label(a)} with {term_label(b)}" for a, b in confounded)
        note("Confounded", "; ".join(pairs))
    if len(singular):
        note(
            "Singular for Hansen's solver",
            f"{listing(singular.round(3).tolist(), 8)} Hz",
        )
    note("Verdict", verdict)
    return verdict


def _triangles(spectral: SpectralDesign, trials: Array, freqs: Array) -> Array:
    """Reduce Q(f) to triangular factors, a few trials at a time."""
    size = len(spectral.n_lags)
    factors: Array = np.empty((len(freqs), 0, size))
    step = max(2**21 // (len(freqs) * size), size)
    for k in range(0, len(trials), step):
        stacked = np.hstack([factors, spectral.matrices(trials[k : k + step], freqs)])
        factors = np.asarray(np.linalg.qr(stacked, mode="r"))
    return factors


def _frequencies(model: ERVModel, spectral: SpectralDesign) -> Array:
    """Add to Hansen's bins the k/R Hz at which a sinusoid basis is confounded."""
    freqs = spectral.freqs
    for term in model.event_terms:
        for basis in term.bases:
            if basis.family == "fourier" and not term.covariate:
                harmonics = np.arange(1, (len(basis.centre) + 1) // 2 + 1)
                for freq in harmonics / np.ptp(basis.knots):
                    if freq < freqs[-1] and np.abs(freqs - freq).min() > 1e-9:
                        freqs = np.union1d(freqs, [freq])
    return freqs

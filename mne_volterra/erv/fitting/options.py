"""Check ERV's options, and point out those that change nothing."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...core.base.checks import (
    check_flag,
    check_integer,
    check_jobs,
    check_option,
    check_positive,
    check_rate,
    warn_unused,
)
from ...core.base.types import Term, Window
from ...core.design.bases import check_family
from ...core.fitting.prior import in_effect
from ...core.noise.model import NOISES
from ...core.solve.penalty import is_searched
from ..model import ERVModel
from .building import Setting

if TYPE_CHECKING:
    from ..estimator import ERV


def check_options(settings: "ERV") -> None:
    """Refuse any value that makes no sense, whether or not this model would use it."""
    check_positive("sfreq", settings.sfreq)
    check_option("solver", settings.solver, ("time", "dense", "structured", "hansen"))
    check_flag("fit_intercept", settings.fit_intercept)
    check_flag("margins", settings.margins)
    check_flag("fit_amplitudes", settings.fit_amplitudes)
    check_integer("cv", settings.cv, 2)
    check_jobs(settings.n_jobs)
    check_positive("max_memory", settings.max_memory)
    check_positive("truncation", settings.truncation)
    if settings.truncation >= 1:
        raise ValueError(f"truncation is a share below 1; got {settings.truncation}.")
    if settings.solver == "hansen" and settings.fit_intercept:
        raise ValueError(
            "solver='hansen' cannot tell an intercept from the kernels' 0 Hz part. "
            "Use solver='time', or high-pass the data and leave fit_intercept off."
        )
    if settings.solver == "hansen" and settings.margins:
        raise ValueError(
            "solver='hansen' fits each trial alone, so it has no margins, which reach "
            "into other trials. Use solver='time'."
        )
    if settings.solver != "hansen" and settings.noise_spectrum is not None:
        raise ValueError("noise_spectrum whitens only with solver='hansen'.")
    check_option("noise", settings.noise, NOISES)
    if settings.noise != "ols" and settings.solver == "hansen":
        raise ValueError(
            f"noise={settings.noise!r} needs solver='time'. Hansen's solver whitens by "
            "noise_spectrum instead."
        )
    if settings.prior is not None and settings.fit_amplitudes:
        raise ValueError(
            "A prior cannot be combined with amplitudes='fit', which rescales the "
            "kernels as it goes. Leave one out, or give the amplitudes."
        )
    if settings.noise != "ols" and settings.fit_amplitudes:
        raise ValueError(
            f"noise={settings.noise!r} would take the trials that amplitudes='fit' "
            "measures for noise. Use noise='ols', or give the amplitudes."
        )
    for family in _each(settings.basis):
        check_family(family)
    for size in _each(settings.n_basis):
        check_integer("n_basis", size, 1)


def warn_of_idle_terms(settings: "ERV", model: ERVModel) -> None:
    """Warn of the options for terms that the model does not have."""
    expanded = [term for term in model.event_terms if term.bases]
    intervals = [term for term in expanded if not term.covariate]
    highest = max(term.order for term in model.event_terms)
    warn_unused(
        "without an interaction; for a covariate, give it as {(event, name): ...}",
        basis=not (
            intervals
            or isinstance(settings.basis, Mapping)
            or settings.basis == "spline"
        ),
    )
    families = _each(settings.basis)
    if not isinstance(settings.basis, Mapping) and not intervals:
        families = []
    elif isinstance(settings.basis, Mapping):
        families = families + [
            "spline" for t in intervals if t.key not in settings.basis
        ]
    warn_unused(
        "without a spline, Fourier or polynomial basis",
        n_basis=settings.n_basis != 3
        and not any(f in ("spline", "fourier", "polynomial") for f in families),
    )
    warn_unused(
        f"when no term has more than {highest} event(s)", order=settings.order > highest
    )


def warn_of_idle_options(
    settings: "ERV", model: ERVModel, windows: Mapping[str, Window]
) -> None:
    """Warn of every option that this fit does not use."""
    check_rate(settings.sfreq, list(windows.values()))
    warn_of_idle_terms(settings, model)
    highest = max(term.order for term in model.event_terms)
    warn_unused(
        f"with solver={settings.solver!r}",
        truncation=settings.solver != "hansen" and settings.truncation != 1e-8,
    )
    warn_unused(
        "when no penalty is searched for",
        cv=settings.cv != 5
        and not is_searched(in_effect(settings.alpha, settings.prior), highest),
    )


def _each(value: Setting | Mapping[Term, Setting]) -> list[Setting]:
    return list(value.values()) if isinstance(value, Mapping) else [value]

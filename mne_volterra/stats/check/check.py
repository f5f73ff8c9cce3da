"""Ask whether anything is left in the residuals that the model should have held."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ...adapters.other_events import within
from ...adapters.recipe import Prepared
from ...adapters.reporting import reporting
from ...adapters.types import Recording, Verbose
from ...core.base.journal import count, listing, note
from ...core.base.types import Array
from ...core.base.units import SIGNAL, Unit
from ...core.effects.model import Drivers, Responder
from ...core.fitting.problem import Problem
from ...core.folds.units import cut_units
from ...core.noise.residuals import Pilot, Residuals
from ...core.noise.spectrum import learn_spectrum
from ...core.noise.weights import learn_weights
from ...core.noise.whitened import whiten
from ...core.series.signals import Dataset, Rows, Span, n_rows
from ...results.fit import Inputs, VolterraFit
from ..resampling.correction import rank
from ..validation import refittable
from .evidence import Agreement, Evidence, Flips, judge_columns
from .probes import Kind, Probes
from .result import Finding, FitCheck
from .scores import (
    N_STRETCHES,
    Components,
    Refit,
    Score,
    cut_stretches,
    no_columns,
    stack,
)
from .verdict import NO_RESPONSE, verdict

# A stretch lasts at least this many seconds, and twice the longest window.
_SHORTEST = 2.0
# With fewer stretches or events than this, no pattern of signs is rare enough.
_FEWEST = 10
# The most kinds of left-out event, and the most runs with a level each, to look at.
_MOST = 24
# With a standard error above this, a run could lack the whole response unnoticed.
_VAGUE = 0.3

#: A finding that still lacks its p, and its statistic with the null draws.
Tested: TypeAlias = tuple[Finding, Array]


def check_fit(
    fit: VolterraFit[Inputs],
    inst: Recording,
    inputs: Inputs | None = None,
    *,
    verbose: Verbose = None,
) -> FitCheck:
    """Look in the residuals for anything that the model should have held.

    It finds a window or support that cuts the response, a level that is not modelled,
    a named event that was left out, and a run that lacks the others' response.

    Parameters
    ----------
    fit : VolterraFit
        The model: any fit to one subject's data, except a backward one.
    inst : Raw | Epochs | SourceEstimate | path-like | list
        The data that it was fitted to.
    inputs : object
        Their events, blocks or stimulus; None looks them up by name.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    check : FitCheck
        With ``ok``, and a ``verdict`` that names the likeliest cause and its remedy.

    Notes
    -----
    The channels are reduced to at most 24 principal components, and the model is fitted
    to those by plain least squares. So the check judges the model's terms and windows,
    and not its penalty, prior, noise model, solver or fitted amplitudes.

    Each slip stands for columns Z that the design X lacks: an input summed over bins of
    lags beside its window, the same around a left-out event, or a constant for each
    run. With Z made orthogonal to X and any margins, the score Z'r of the residuals r
    has a mean of zero if the model is right. It is written as a sum over stretches of
    the data, whitened over components and then over bins, and its largest singular
    value is compared with that under 1,000 random signs of the stretches. Repeats of a
    stimulus share a sign. The null is widened for the noise that fitting absorbs, and
    for ties between neighbouring stretches.

    For a run, Z is the response that the other runs predict in it, under a robust noise
    model, and only a shortfall counts. p is corrected over all tests by the largest
    standardised statistic. The signs are fixed, so the verdict is reproducible.

    A finding is flagged if p is at most 0.05 and it is large enough to matter: the root
    mean square of what it explains is 25% of the fitted response's, or a run lacks half
    of the response. The cause is a flagged run, else the window or event with the
    strongest evidence, else the level, for which all other tests allow.

    The test assumes that stretches are nearly independent, and their noise symmetric.
    It is a score test by sign flipping (Hemerik et al., 2020); the choice of columns,
    statistic and limits is our own.

    References
    ----------
    - Hemerik, Goeman and Finos (2020). Robust testing in generalized linear models by
      sign flipping score contributions. Journal of the Royal Statistical Society B, 82,
      841-864.

    Examples
    --------
    >>> import mne_volterra as mv
    >>> sim = mv.simulate_erv(200, sfreq=50, noise=2e-6, random_state=0)
    >>> fit = mv.fit_erv(sim.raw, {"stimulus": (-0.1, 0.2), "response": (-0.3, 0.4)})
    >>> mv.check_fit(fit, sim.raw).ok
    False
    """
    estimator = refittable(fit)
    with reporting(verbose) as summary:
        prepared = fit.recipe.prepare(inst, inputs)
        search = _Search(fit, prepared)
        others = search.frequent(fit.recipe.left_out(prepared, inputs))
        tested = list(search.run(others))
        if search.skipped:
            note("Not checked", "; ".join(search.skipped))
    findings = []
    if tested:
        z = np.array([z for _, z in tested])
        p = rank(z[:, 0], z[:, 1:].max(0))
        findings = [replace(f, p=float(p[k])) for k, (f, _) in enumerate(tested)]
    findings.sort(key=_suspicion)
    text = verdict(
        findings,
        search.drivers,
        estimator.margins,
        bool(search.skipped),
        estimator.model_.sfreq,
    )
    if not search.has_response:
        text += NO_RESPONSE
    return FitCheck(text, findings, summary, search.skipped)


def _suspicion(finding: Finding) -> tuple[float, ...]:
    """Order findings so that the likeliest cause comes first."""
    if not finding.flagged:
        return 3, finding.p, -finding.size
    # A wrong clock also moves a response out of its window, and whatever the model
    # lacks also leaves a level.
    return {"run": 0, "level": 2}.get(finding.kind, 1), -finding.weight


class _Search:
    """The data of one check, cut into stretches, and what it had to skip."""

    def __init__(self, fit: VolterraFit, prepared: Prepared) -> None:
        estimator, self._recording = refittable(fit), prepared.recording
        drivers = estimator.model_.drivers(prepared.data.inputs)
        self._problem: Problem = estimator.pose(prepared.data, estimator.model_)
        self._model, self.skipped = estimator.model_, list[str]()
        self._data: Dataset = replace(prepared.data, rows=self._problem.rows)
        self.has_response = True
        self._design = self._problem.fitted_design(estimator.solution_)
        self.drivers = drivers or Drivers(no_columns, {}, [], "")
        if drivers is None:
            self.skipped.append("the windows, which this method does not describe")
        elif drivers.joint:
            self.skipped.append("a response that begins before its block")
        lengths = [last - first + 1 for first, last in self.drivers.lags.values()]
        shortest = max([_SHORTEST * self._model.sfreq, *(2 * n for n in lengths)])
        self._shortest = round(shortest)
        self._stretches = cut_stretches(self._data, self._shortest)
        n_samples = n_rows(self._data.rows)
        n_columns = self._model.n_columns + self._model.n_margins
        if len(self._stretches) < _FEWEST or n_samples < 2 * n_columns:
            needed = max(_FEWEST * shortest, 2 * n_columns) / self._model.sfreq
            raise ValueError(
                f"A check of this model needs at least {needed:,.0f} s of usable data, "
                f"in {_FEWEST} stretches of {shortest / self._model.sfreq:.2g} s; got "
                f"{n_samples / self._model.sfreq:,.1f} s, in {len(self._stretches)}. "
                "Use more data, shorter "
                "windows or fewer terms."
            )
        self._leverage, self._max_memory = n_columns / n_samples, estimator.max_memory
        self._flips = self._flips_of(self._stretches, self._data.baselines)
        self._components = Components.of(self._data, self._model.sfreq)
        seconds = n_samples / len(self._stretches) / self._model.sfreq
        note("Stretches", f"{len(self._stretches):,}, of about {seconds:.2g} s")
        if self._recording.epochs is not None:
            self.skipped.append(
                "what lies beyond the ends of the epochs, events in their metadata, "
                "and whether the runs that they were cut from agree"
            )

    def frequent(self, others: dict[str, Array]) -> dict[str, Array]:
        """Keep the kinds of event that occur often enough in the usable data."""
        numbers = {n: within(self._data.rows, own).sum() for n, own in others.items()}
        names = sorted(others, key=lambda name: -numbers[name])
        kept = [name for name in names if numbers[name] >= _FEWEST][:_MOST]
        if rare := [name for name in names if name not in kept]:
            self.skipped.append(f"the rarest events, {listing(rare, 6)}")
        return {name: others[name] for name in kept}

    def run(self, others: dict[str, Array]) -> Iterator[Tested]:
        """Make every test."""
        probes = Probes.of(self.drivers, others, self._model.sfreq)
        refit = self._refit(self._data, True, probes.columns, sum(probes.sizes))
        stretches, flips = self._without_repeats()
        scores, errors = refit.score(probes.sizes, stretches)
        power = partial(refit.power, errors)
        self.has_response = refit.has_response(errors)
        if len(stretches) >= _FEWEST:
            yield from self._lags(probes, scores, flips, power)
        else:
            self.skipped.append(
                "the windows and other events, since the stimulus is too short apart "
                "from its repeats"
            )
        yield from self._levels(power())
        yield from self._runs(refit.pilot)

    def _without_repeats(self) -> tuple[list[Rows], Flips]:
        """Put the repeats of a stimulus together: a misfit comes back with each."""
        folder = self._model.folder(self._data)
        if len(set(groups := folder.groups)) == len(groups):
            return self._stretches, self._flips
        pooled = cut_units(folder, self._data.rows, self._shortest, 1, N_STRETCHES)
        note("Repeats", f"{len(pooled)} stretches with distinct stimuli test the lags")
        return pooled, self._flips_of(pooled, groups)

    def _flips_of(self, stretches: list[Rows], labels: list[int]) -> Flips:
        runs = [labels[rows[0].segment] for rows in stretches]
        return Flips(np.array(runs), self._leverage)

    def _refit(self, data: Dataset, centre: bool, columns: Responder, n: int) -> Refit:
        mixing, solver = self._components.mixing, self._problem.solver
        stacked = stack(data, mixing, columns, n)
        shape = self._model.n_columns, stacked.n_channels
        solver.check_size(shape, 1, self._max_memory, "Check a smaller model")
        return Refit(self._design, solver, stacked, centre, len(mixing))

    def _lags(
        self,
        probes: Probes,
        scores: list[Score],
        flips: Flips,
        power: Callable[[slice], float],
    ) -> Iterator[Tested]:
        hidden = []
        for probe, score in zip(probes.probes, scores, strict=True):
            found = judge_columns(score, flips, self._components.patterns)
            if found is None:
                side = "around" if probe.kind == "event" else probe.kind
                hidden.append(f"{side} {probe.name!r}")
                continue
            # A small kernel can be cut without much harm to the whole prediction.
            alone = probe.kind != "event" and not self.drivers.joint
            response = power(
                self._model.columns()[probe.name] if alone else slice(None)
            )
            found.values[score.power == 0] = np.nan  # bins that hold no data
            times = probe.edges / self._model.sfreq
            yield self._finding(probe[:2], found, response, times, probe.unit)
        if hidden:
            self.skipped.append(
                f"the times {', '.join(hidden[:6])}{' and more' * (len(hidden) > 6)}, "
                "which lie outside the data or always inside a window"
            )

    def _levels(self, response: float) -> Iterator[Tested]:
        runs, modelled = np.unique(self._flips.runs), self._problem.data.baselines
        if self._problem.centre and modelled == self._data.baselines:
            return
        # Neighbouring runs share a column if there are many.
        groups = np.array_split(runs, min(len(runs), _MOST))

        def columns(span: Span) -> Array:
            own = [self._data.baselines[span.segment] in group for group in groups]
            return np.outer(own, np.ones(span.size))

        data = replace(self._data, baselines=modelled)
        refit = self._refit(data, self._problem.centre, columns, len(groups))
        (score,), _ = refit.score([len(groups)], self._stretches)
        patterns = self._components.patterns
        if found := judge_columns(score, self._flips, patterns):
            # Runs that have the same level show it better together.
            if shared := judge_columns(score.summed(), self._flips, patterns):
                found = found._replace(z=np.maximum(found.z, shared.z))
            yield self._finding(("level", ""), found, response, np.empty(0), SIGNAL)
        else:
            self.skipped.append("the level, which the kernels can take up entirely")

    def _runs(self, pilot: Pilot) -> Iterator[Tested]:
        runs = self._flips.runs
        labels, numbers = np.unique(runs, return_counts=True)
        long = labels[np.minimum(numbers, len(runs) - numbers) >= _FEWEST].tolist()
        agreement = self._agreement(pilot) if long else None
        missed = len(labels)
        for run in long:
            if agreement and (found := agreement.judge(runs == run, self._flips)):
                name, lack = self._run_name(run), max(1 - found.values.item(), 0)
                values = np.empty(0), found.values, found.errors
                yield (
                    Finding("run", name, lack, found.z[0], *values, place=run),
                    found.z,
                )
                missed -= found.errors.item() < _VAGUE or found.z[0] > 1 / _VAGUE
        if missed and len(labels) > 1:
            self.skipped.append(
                f"whether {missed} of {count(len(labels), 'run')} agree with the "
                "rest, since they are too short or the response is too weak"
            )

    def _agreement(self, pilot: Pilot) -> Agreement:
        """Fit under a noise model, so that no slow wave or noisy run decides."""
        design, mixing = self._design, self._components.mixing
        residuals = Residuals(design, self._data, pilot, mixing)
        noise = learn_spectrum(residuals, self._data.rows, self._model.sfreq, True)
        noise = learn_weights(residuals, noise, None)
        data = stack(self._data, mixing)
        if not noise.is_plain:
            design, data = whiten(design, data, noise)
        refit = Refit(design, self._problem.solver, data, True, len(mixing))
        return Agreement(refit, self._stretches)

    def _run_name(self, run: int) -> str:
        """Name a run as the user passed it, and part of a joined one by its start."""
        recording = self._recording
        unit, start = recording.places[self._data.baselines.index(run)]
        if recording.epochs is not None:
            return f"epoch {unit}"
        name = f"run {unit + 1}"
        if len(recording.segments_of(unit)) > 1:
            name += f" from {start / recording.sfreq:.0f} s"
        return name

    def _finding(
        self,
        what: tuple[Kind, str],
        found: Evidence,
        response: float,
        times: Array,
        unit: Unit,
    ) -> Tested:
        space, scale = self._recording.space, self._components.scales[found.channel]
        finding = Finding(
            *what,
            float(np.sqrt(found.power / response)),
            found.weight,
            times,
            found.values * scale,
            found.errors * scale,
            unit,
            space.names[found.channel],
            space.unit_types[found.channel],
        )
        return finding, found.z

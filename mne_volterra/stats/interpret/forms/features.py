"""Apply a form to a stimulus, in any shape that ``fit_aespa`` takes."""

from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from ....adapters.types import Recording
from ....aespa.inputs import Stimuli, StimulusRecipe
from ....aespa.stimulus.impulses import EventFeature
from ....aespa.stimulus.stimulus import Stimulus
from ....aespa.stimulus.tracks import Feature, row_names
from ....core.base.types import Array
from ....core.fitting.regressor import in_order
from ....core.series.signals import all_rows
from .candidates import Form


def transformed(
    form: Form,
    recipe: StimulusRecipe,
    n_runs: int,
    stimulus: Stimuli | None,
    inst: Recording | None,
) -> dict[str, Feature]:
    """Give the features of a form's model. ``n_runs`` is that of the fitted data."""
    result: dict[str, Feature] = {}
    own = set(recipe.names)
    for name, entry in recipe.entries(stimulus).items():
        n_rows = next(
            k for k in count(1) if f"{name}/{k}" not in set(recipe.features) - own
        )
        rows = row_names(name, n_rows)
        if not set(rows) & set(form.levels):
            result[name] = entry
            continue
        entry = in_order(entry, (recipe.columns or {}).get(name))
        if _needs_data(entry):
            entry = _read(recipe, name, entry, inst)
        for k, row in enumerate(rows):
            each = partial(_each_run, entry, (k, len(rows)), n_runs, form.sfreq)
            if form.beside or row not in form.levels:
                result[row] = each(np.array)
            if row in form.levels:
                if form.label(row) in recipe.features:
                    raise ValueError(
                        f"The fit already has a feature {form.label(row)!r}. Fit again "
                        "with another name for it."
                    )
                result[form.label(row)] = each(partial(form.apply, row))
    return result


def _needs_data(entry: Feature) -> bool:
    entries = entry if isinstance(entry, list | tuple) else [entry]
    return any(isinstance(each, str | EventFeature) for each in entries)


def _read(
    recipe: StimulusRecipe, name: str, entry: Feature, inst: Recording | None
) -> list[Array]:
    """Read a channel or events as an array for each run or epoch."""
    if inst is None:
        raise ValueError(
            f"The stimulus {name!r} is a channel or events, whose values depend on the "
            "recording. Pass that too, as in forms.features(stimulus, inst=raw)."
        )
    alone = StimulusRecipe(recipe.selection, False, {}, [], recipe.triggers)
    prepared = alone.for_output().prepare(inst, {name: entry})
    recording, inputs = prepared.recording, prepared.data.inputs
    gaps = np.full((inputs.signals[0].n_channels, 1), np.nan)
    runs = [gaps.repeat(int(clock.n_times), 1) for clock in recording.clocks]
    places = zip(recording.places, all_rows(inputs.signals), strict=True)
    for (run, start), span in places:
        runs[run][:, start : start + span.size] = inputs.read(span, gaps[:, 0])
    return runs


def _each_run(
    entry: Any, row: tuple[int, int], n_runs: int, sfreq: float, function: Any
) -> Any:
    """Apply a function to row k of n in every run, and keep the entry's kind."""
    again = partial(_each_run, row=row, n_runs=n_runs, sfreq=sfreq, function=function)
    if isinstance(entry, Stimulus):
        if len(values := entry.sampled(sfreq)) != row[1]:
            raise ValueError(_misfit(values.shape, row[1]))
        return replace(entry, data=again(values), sfreq=sfreq, method="auto")
    if isinstance(entry, list | tuple) and len(entry) and not np.isscalar(entry[0]):
        return list(map(again, entry))
    values, (k, n_rows) = np.asarray(entry, float), row
    if values.ndim == 3:
        return list(map(again, values))
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(_misfit(values.shape, n_rows))
    values = np.atleast_2d(values)
    if n_rows in values.shape:
        return function((values if len(values) == n_rows else values.T)[k])
    if n_rows > 1:
        raise ValueError(_misfit(np.shape(entry), n_rows))
    # Several runs of one feature, which fit_aespa also takes with time first.
    by_column = len(values) != n_runs and values.shape[1] == n_runs
    return list(map(function, values.T if by_column else values))


def _misfit(shape: tuple[int, ...], n_rows: int) -> str:
    return (
        f"The fit's stimulus had shape ({n_rows}, n_times) in each run; got shape "
        f"{shape}. Give the same features, with time last."
    )

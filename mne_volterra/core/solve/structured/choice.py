"""Choose between the dense and the structured solver by what they would cost."""

from typing import Literal, NamedTuple

from ...base.checks import check_memory
from ..solver import DenseSolver, Solver
from .equations import Fallback
from .solver import StructuredSolver
from .system import n_probes

SolverName = Literal["auto", "dense", "structured"]

# Below this many coefficients either is quick, and the dense one has exact variances.
_FEWEST = 1500
# Typical counts: a search's candidates and their steps, and those of a final solution
# and of a variance.
_N_CANDIDATES, _SEARCH_STEPS, _FINAL_STEPS, _PROBE_STEPS = 15, 6, 30, 10
# The preconditioner is blind to delays between series, which multiplies those steps.
_DELAYED_SEARCH, _DELAYED_FINAL = 8, 3
# Costs per value, in the multiplications that BLAS does meanwhile.
_FFT, _FILL, _STREAM = 1000, 300, 3000
# The number of steps depends on the design, so a close call goes to the dense solver.
_SAFETY_FACTOR = 1.5


class Task(NamedTuple):
    """The size of a fit.

    Attributes
    ----------
    n_columns, n_channels : int
        The shape of the coefficients.
    windows : list of int | None
        The number of lags of each series; None if the structured solver does not apply.
    n_spans, n_rows : int
        The unbroken stretches of data, and their samples.
    n_folds : int
        The sets of moments to keep: 1 unless there is a search.
    noise : str
        The noise model.
    variances : bool
        Whether those of the coefficients are needed.
    delayed : bool
        Whether some series follow others after a delay, as one event does another.
    n_margins : int
        The number of the margins' coefficients.
    """

    n_columns: int
    n_channels: int
    windows: list[int] | None
    n_spans: int = 1
    n_rows: int = 0
    n_folds: int = 1
    noise: str = "ols"
    variances: bool = True
    delayed: bool = False
    n_margins: int = 0


def choose_solver(name: str, task: Task, max_memory: float, remedy: str) -> Solver:
    """Get the solver named, or else the quicker that fits. Refuse if none does."""
    solvers: dict[str, Solver] = {"dense": DenseSolver()}
    if task.windows is not None:
        solvers["structured"] = StructuredSolver(
            task.windows, task.n_spans, task.noise != "ols", Fallback(max_memory)
        )
    shape = task.n_columns, task.n_channels
    margins = (3.0 * task.n_folds + 3) * task.n_margins * (sum(shape) + task.n_margins)
    check_memory(
        margins,
        max_memory,
        f"Margins with {task.n_margins:,} coefficients per channel",
        "Use fewer features or predictors, a fixed alpha, or raise max_memory",
    )
    max_memory -= 8e-9 * margins
    sizes = {n: 8e-9 * s.n_values(*shape, task.n_folds) for n, s in solvers.items()}
    fitting = [n for n, size in sizes.items() if size <= max_memory]
    if name not in solvers:
        name = min(sizes, key=sizes.__getitem__)
        if len(fitting) == 2:
            name = "structured" if _structured_is_quicker(task) else "dense"
    elif fitting:
        remedy += f", use solver={fitting[0]!r}"
    solvers[name].check_size(shape, task.n_folds, max_memory, remedy)
    return solvers[name]


def _structured_is_quicker(task: Task) -> bool:
    p, n_channels = float(task.n_columns), task.n_channels
    if task.windows is None or p < _FEWEST:
        return False
    n_searched = _N_CANDIDATES * task.n_folds * (task.n_folds > 1)
    dense = (n_searched + 2) * p**2 * (p / 6 + 2 * n_channels + _FILL)
    n_series, n_lags = len(task.windows), max(task.windows)
    n_edges = 2 * task.n_spans * (1 if task.noise == "ols" else 4)
    step = n_lags * (n_series + n_edges) * (_FFT + 16 * n_series) + 4 * p * n_lags
    if task.noise == "robust":
        dense += task.n_rows * p**2 / 4
        step += task.n_rows * (_STREAM + 16 * n_series)
    # Every step reads the correlations, which costs as much as a few more channels.
    search = n_searched * _SEARCH_STEPS * (n_channels + 4)
    final = _FINAL_STEPS * (n_channels + 4)
    final += _PROBE_STEPS * task.variances * n_series * n_probes(n_series)
    if task.delayed:
        search, final = _DELAYED_SEARCH * search, _DELAYED_FINAL * final
    waveforms = 15 * (task.n_folds + 1) * sum(size**3 for size in set(task.windows))
    return _SAFETY_FACTOR * ((search + final) * step + waveforms) < dense

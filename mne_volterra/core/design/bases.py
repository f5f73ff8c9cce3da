"""Bases in which a kernel depends on an interval or a covariate."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, CubicSpline

from ..base.checks import check_integer, check_option
from ..base.journal import listing, warn
from ..base.limits import check_limit
from ..base.types import Array, BasisChoice
from .transforms import Step, transformed


def _spline(values: Array, knots: Array, size: int) -> Array:
    degree = min(size, 3)
    # B-splines sum to one, so the first adds nothing once they are centred.
    return BSpline.design_matrix(values, knots, degree).toarray()[:, 1:]


def _polynomial(values: Array, knots: Array, size: int) -> Array:
    position = 2 * (values - knots[0]) / (knots[-1] - knots[0]) - 1
    return np.polynomial.legendre.legvander(position, size)[:, 1:]


def _fourier(values: Array, knots: Array, size: int) -> Array:
    phase = 2 * np.pi * (values - knots[0]) / (knots[-1] - knots[0])
    index = np.arange(size)
    return np.cos(np.outer(phase, index // 2 + 1) - np.pi / 2 * (index % 2))


def _cyclic(values: Array, knots: Array, size: int) -> Array:
    # Each spline is 1 at one knot. The one for both ends would complete a constant.
    heights = np.eye(size + 2)[:, 1:-1]
    return CubicSpline(knots, heights, bc_type="periodic")(values)


_FAMILIES: dict[str, Callable[[Array, Array, int], Array]] = {
    "spline": _spline,
    "polynomial": _polynomial,
    "fourier": _fourier,
}


@dataclass
class Basis:
    """Functions of one variable, centred and orthonormal over its observed values.

    Centring leaves the mean response to the first-order kernel. Orthonormality makes
    a ridge penalty measure the size of the correction, whatever the family.

    Attributes
    ----------
    family : str
        A key of ``_FAMILIES``, ``"cyclic"``, ``"categorical"``, ``"custom"`` or
        ``"constant"``.
    knots : array
        Increasing positions from the lowest to the highest observed value, or over
        one period.
    centre : array, shape (n_raw,)
        The mean of each raw function.
    transform : array, shape (n_raw, size)
        Maps centred raw functions to the basis.
    levels : list of str
        The categories, if any.
    table : array, shape (n_knots, n_raw) | None
        A user's functions at the knots. Kept as numbers so that they can be saved.
    steps : list of (str, float | None)
        What is done to the values first, such as a logarithm. The knots follow it.
    span : array, shape (2,) | None
        With steps, the range of the values before them.
    quantiles : array, shape (21,) | None
        The observed values at every 5%, as they are given.
    """

    family: str
    knots: Array
    centre: Array
    transform: Array
    levels: list[str] = field(default_factory=list)
    table: Array | None = None
    steps: list[Step] = field(default_factory=list)
    span: Array | None = None
    quantiles: Array | None = None

    @property
    def limits(self) -> Array:
        """The lowest and highest value, as they are given."""
        return self.knots[[0, -1]] if self.span is None else self.span

    @property
    def size(self) -> int:
        """Number of functions."""
        return self.transform.shape[1]

    @property
    def is_line(self) -> bool:
        """Whether it is one straight line, which is safe to extrapolate."""
        return self.family == "polynomial" and len(self.centre) == 1

    def __call__(self, values: Array) -> Array:
        """Evaluate to shape (n_values, size), level beyond the range if curved."""
        return (self.raw(values) - self.centre) @ self.transform

    def beyond(self, values: Array, slack: float) -> Array:
        """Tell which numbers lie outside the range by more than a share of it."""
        if self.family == "cyclic":
            return np.zeros(len(values), bool)
        values, (low, high) = transformed(values, self.steps), self.knots[[0, -1]]
        extra = slack * ((high - low) or abs(high))
        return (values < low - extra) | (values > high + extra)

    def warn_if_degrees(self, what: str, values: Array) -> None:
        """Notice angles in degrees, if the period is in radians or whole turns."""
        if self.family != "cyclic":
            return
        period, reach = self.knots[-1], np.abs(values).max(initial=0)
        # Other periods, such as a day, are rightly gone through many times.
        is_angle = np.isclose(period, [1, np.pi, 2 * np.pi], rtol=0.01).any()
        if is_angle and 3 * period < reach <= 720:
            warn(
                f"The values of {what} reach {reach:g}, but its period is "
                f"{period:.3g}. Give both in one unit (degrees or radians). If they "
                "do go round that often, wrap them into one period first."
            )

    def raw(self, values: Array) -> Array:
        """Evaluate the functions as they are before centring."""
        if self.family == "categorical":
            labels = category_labels(values, self.levels)
            if unknown := sorted(set(labels.tolist()) - set(self.levels)):
                raise ValueError(
                    f"The category {listing(unknown)} was not in the fitted data, "
                    f"which had {listing(self.levels)}."
                )
            return (labels[:, None] == np.array(self.levels)).astype(float)
        if self.family == "constant" or len(values) == 0:
            return np.zeros((len(values), len(self.centre)))
        values = transformed(values, self.steps)
        if self.family == "cyclic":
            return _cyclic(values, self.knots, len(self.centre))
        if not self.is_line:
            values = np.clip(values, self.knots[0], self.knots[-1])
        if self.table is not None:
            return CubicSpline(self.knots, self.table)(values)
        return _FAMILIES[self.family](values, self.knots, len(self.centre))


def category_labels(values: Array, levels: Sequence[str] = ()) -> Array:
    """Write categories as text, so that 1, 1.0 and "1" are one category.

    One that is not among the ``levels`` takes the spelling of the only level that means
    the same, so that 1 finds "01".
    """
    labels = [
        str(int(v)) if isinstance(v, float) and v.is_integer() else str(v)
        for v in np.asarray(values, dtype=object)
    ]
    spelled = {}
    for label in set(labels).difference(levels) if len(levels) else ():
        same = [level for level in levels if _meaning(level) == _meaning(label)]
        spelled[label] = same[0] if len(same) == 1 else label
    return np.array([spelled.get(label, label) for label in labels], dtype=str)


def _meaning(label: str) -> float | str:
    if is_number(label):
        return float(label.replace(",", "."))
    return " ".join(unicodedata.normalize("NFC", label).split())


def count_levels(values: Array, cause: str) -> int:
    """Count categories, and refuse more than a designed factor could have."""
    n_levels = len(np.unique(category_labels(values)))
    remedy = "Give a measure as numbers, join levels, or leave out an identifier"
    check_limit("levels", n_levels, cause, remedy)
    return n_levels


def is_number(text: str) -> bool:
    """Tell whether a label reads as a number, with a decimal point or comma."""
    try:
        float(text.replace(",", "."))
    except ValueError:
        return False
    return "_" not in text  # only Python reads 1_1 as 11


def check_family(family: object) -> None:
    """Require the name of a basis, or a function."""
    if not callable(family):
        check_option("basis", family, [*_FAMILIES, "linear", "categorical"])


def fit_basis(
    family: BasisChoice, size: int, values: Array, steps: Sequence[Step] = ()
) -> Basis:
    """Build a basis of at most ``size`` functions over the observed values.

    ``family`` is a name, or a function from values, shape (n,), to shape (n, size).
    """
    check_integer("n_basis", size, 1)
    check_family(family)
    if family == "linear":
        family, size = "polynomial", 1
    if not steps:
        return _normalised(_raw_basis(family, size, values), values)
    basis = fit_basis(family, size, transformed(values, steps))
    span = np.array([values.min(), values.max()])
    return replace(basis, steps=list(steps), span=span, quantiles=_quantiles(values))


def fit_cyclic_basis(size: int, period: float, values: Array) -> Basis:
    """Build periodic cubic splines, whose knots divide the period evenly from 0."""
    size = min(size, len(values))
    knots = np.linspace(0, period, size + 2)
    return _normalised(
        Basis("cyclic", knots, np.zeros(size), np.zeros((size, 1))), values
    )


def orthonormalise(raw: Array) -> tuple[Array, Array]:
    """Get the columns' means, and a map from centred columns to orthonormal ones."""
    centre, norms = raw.mean(0), np.sqrt((raw**2).mean(0))
    norms[norms == 0] = 1
    _, spread, axes = np.linalg.svd((raw - centre) / norms, full_matrices=False)
    spread /= np.sqrt(len(raw))
    kept = spread > 1e-7
    return centre, axes[kept].T / spread[kept] / norms[:, None]


def _quantiles(values: Array) -> Array:
    return np.quantile(values, np.linspace(0, 1, 21), method="nearest").astype(float)


def _normalised(basis: Basis, values: Array) -> Basis:
    if basis.family not in ("categorical", "cyclic"):
        basis = replace(basis, quantiles=_quantiles(values))
    centre, transform = orthonormalise(basis.raw(values))
    if transform.size:
        return replace(basis, centre=centre, transform=transform)
    family = "categorical" if basis.levels else "constant"
    return replace(basis, family=family, centre=centre)


def _raw_basis(family: BasisChoice, size: int, values: Array) -> Basis:
    def blank(name: str, knots: Array, n_raw: int) -> Basis:
        return Basis(name, knots, np.zeros(n_raw), np.zeros((n_raw, 1)))

    if family == "categorical":
        levels = np.unique(category_labels(values)).tolist()
        return replace(blank(family, np.empty(0), len(levels)), levels=levels)
    distinct = np.unique(values)
    if len(distinct) == 1:
        return blank("constant", distinct, 1)
    if callable(family):
        # Between the observed values, enough points to interpolate a smooth function.
        grid = np.linspace(distinct[0], distinct[-1], 512)
        above = np.clip(np.searchsorted(distinct, grid), 1, len(distinct) - 1)
        gap = np.minimum(distinct[above] - grid, grid - distinct[above - 1])
        knots = np.union1d(distinct, grid[gap > (grid[1] - grid[0]) / 4])
        table = _tabulate(family, knots)
        return replace(blank("custom", knots, table.shape[1]), table=table)
    size = min(size, len(distinct) - 1)
    knots = distinct[[0, -1]]
    if family == "spline":
        degree = min(size, 3)
        shares = np.linspace(0, 1, size - degree + 2)
        breaks = np.quantile(values, shares)
        if (np.diff(breaks) <= 0).any():  # ties, as with a few common intervals
            breaks = np.quantile(distinct, shares)
        knots = np.pad(breaks, degree, mode="edge")
    return blank(family, knots, size)


def _tabulate(function: Callable[[Array], ArrayLike], knots: Array) -> Array:
    table = np.asarray(function(knots))
    if table.ndim == 1:
        table = table[:, None]
    usable = table.ndim == 2 and len(table) == len(knots) and np.isrealobj(table)
    if not usable or not np.isfinite(table).all():
        raise ValueError(
            f"A basis function given {len(knots)} values must return finite real "
            f"numbers of shape ({len(knots)}, n_basis); got {table.dtype} of shape "
            f"{table.shape}."
        )
    return table.astype(float)


def tensor_product(factors: list[Array]) -> Array:
    """Multiply bases row by row, to shape (n, product of their sizes)."""
    product = factors[0]
    for factor in factors[1:]:
        size = product.shape[1] * factor.shape[1]
        product = (product[:, :, None] * factor[:, None, :]).reshape(len(factor), size)
    return product

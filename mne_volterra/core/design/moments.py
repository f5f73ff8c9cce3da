"""Sufficient statistics of a least-squares problem, and how they add up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from ..base.arithmetic import FLAT, add_up, dots
from ..base.parallel import n_cores, on_all_cores
from ..base.types import Array
from ..series.signals import Dataset, Rows
from .gram import Gram
from .matrix import Design
from .reading import equal_shares, is_worth_threads, read_share

# This share of their power keeps margins solvable where they repeat one another.
_MARGIN_RIDGE = 1e-9

#: X'X as a matrix, or as something to multiply by.
XX = TypeVar("XX", Array, Gram)


class Products(NamedTuple, Generic[XX]):
    """X'X, X'Y and the diagonal of Y'Y."""

    xx: XX
    xy: Array
    yy: Array


class MarginProducts(NamedTuple):
    """Z'X, Z'Y and Z'Z, and the ridge on each of Z's q columns."""

    zx: Array
    zy: Array
    zz: Array
    ridge: Array


class Background(NamedTuple):
    """What the intercepts and margins hold of k series.

    Attributes
    ----------
    levels : array, shape (n_baselines, k)
        The intercepts; zero if there are none.
    margins : array, shape (q, k) | None
        The margins' coefficients, if there are any.
    """

    levels: Array
    margins: Array | None


@dataclass
class Moments(Generic[XX]):
    """Raw products over some rows, with the sums that centre them.

    Attributes
    ----------
    products : Products
        Uncentred products.
    baselines : array, shape (n,)
        The intercept each of the following rows belongs to.
    counts : array, shape (n,)
        Number of samples; under a noise model, the power of the constant column, by
        which the sums below are weighted too.
    x_sums : array, shape (n, ..., p)
        Column sums of X.
    y_sums : array, shape (n, n_channels)
        Column sums of Y.
    z_sums : array, shape (n, q)
        Column sums of Z, the margins; q may be 0.
    margins : MarginProducts | None
        Their uncentred products.
    """

    products: Products[XX]
    baselines: Array
    counts: Array
    x_sums: Array
    y_sums: Array
    z_sums: Array
    margins: MarginProducts | None

    def equations(self, centre: bool) -> Products[XX]:
        """Get the products of what the margins, and any intercepts, leave of X and Y.

        By the Frisch-Waugh theorem, they give the coefficients of the joint fit.
        """
        xx, xy, yy = products = self.centred() if centre else self.products
        if self.margins is None:
            return products
        root = self._margin_root(centre)
        x, y = (
            linalg.solve_triangular(root, self._about_means(*part, centre), lower=True)
            for part in ((self.margins.zx, self.x_sums), (self.margins.zy, self.y_sums))
        )
        left = np.maximum(yy - (y**2).sum(0), 0)
        return Products(_less(xx, x), (xy - x.T @ y) * (yy > 0), left)

    def background(self, coef: Array, centre: bool) -> Background:
        """Fit the margins, and any intercepts, to what coefficients leave of Y."""
        sums = self.y_sums - self.x_sums.reshape(len(self.counts), -1) @ coef
        products = self.margins and self.margins.zy - self.margins.zx @ coef
        return self._regress(sums, products, centre)

    def column_background(self, centre: bool) -> Background:
        """Fit the margins, and any intercepts, to each column of X."""
        return self._regress(self.x_sums, self.margins and self.margins.zx, centre)

    def residuals_by_part(
        self, parts: Sequence["Moments[XX]"], coef: Array, centre: bool
    ) -> "Moments[XX]":
        """Make channels that hold the residuals in one part, and zeros elsewhere.

        These moments are the sum of the parts. The new channels go by part and then by
        channel, and their Y'Y tells only which are flat.
        """
        levels, margins = self.background(coef, centre)
        xy, zy = [], []
        sums = np.zeros((len(parts), len(levels), coef.shape[1]))
        for part, own in zip(parts, sums, strict=True):
            rows = np.searchsorted(self.baselines, part.baselines)
            (xx, left, _), level = part.products, levels[rows]
            left = left - xx @ coef - part.x_sums.T @ level
            own[rows] = part.y_sums - part.x_sums @ coef - part.counts[:, None] * level
            if part.margins and margins is not None:
                zx, products, zz, ridge = part.margins
                left -= zx.T @ margins
                own[rows] -= part.z_sums @ margins
                fitted = zx @ coef + (zz + np.diag(ridge)) @ margins
                zy.append(products - fitted - part.z_sums.T @ level)
            xy.append(left)
        # Twice the data's power is more than centring can take from any residuals.
        yy = 2 * np.tile(self.spread() if centre else self.products.yy, len(parts))
        return replace(
            self,
            products=Products(self.products.xx, np.hstack(xy), yy),
            y_sums=np.hstack(list(sums)),
            margins=self.margins and self.margins._replace(zy=np.hstack(zy)),
        )

    def whiten_margins(self, products: Array, centre: bool) -> Array:
        """Make products with Z, shape (n, q, k), those with orthonormal margins."""
        root = self._margin_root(centre)
        flat = linalg.solve_triangular(root, np.hstack(list(products)), lower=True)
        return np.array(np.split(flat, len(products), axis=1))

    def of_channels(self, pick: Callable[[Array], Array]) -> "Moments[XX]":
        """Pick or mix channels, along the last axis. Y'Y holds only for a pick."""
        xx, xy, yy = self.products
        return replace(
            self,
            products=Products(xx, pick(xy), pick(yy)),
            y_sums=pick(self.y_sums),
            margins=self.margins and self.margins._replace(zy=pick(self.margins.zy)),
        )

    def without_margins(self, columns: Sequence[slice]) -> "Moments[XX]":
        """Set some columns of Z to zero, so that their coefficients are zero too."""
        if self.margins is None or not columns:
            return self
        zx, zy, zz, ridge = self.margins
        kept = np.ones((len(zz), 1))
        for place in columns:
            kept[place] = 0
        rest = MarginProducts(kept * zx, kept * zy, kept * zz * kept.T, ridge)
        return replace(self, z_sums=self.z_sums * kept.T, margins=rest)

    def centred(self) -> Products[XX]:
        """Get the products after removing the mean of each baseline."""
        (xx, xy, _), spread = self.products, self.spread()
        x_sums = np.moveaxis(self.x_sums, 0, -2)
        x_means = np.swapaxes(x_sums / self.counts[:, None], -1, -2)
        xy = (xy - x_means @ self.y_sums) * (spread > 0)
        return Products(_less(xx, x_sums / np.sqrt(self.counts)[:, None]), xy, spread)

    def spread(self) -> Array:
        """Get each channel's power about the means of the baselines."""
        yy = self.products.yy
        spread = yy - (self.y_sums**2 / self.counts[:, None]).sum(0)
        return spread * (spread > FLAT * yy)

    def explained(self, coef: Array, margins: Array | None) -> tuple[Array, ...]:
        """Get the centred ŷ'y, ŷ'ŷ and y'y of each channel, without predicting."""
        xx, xy, yy = self.centred()
        shared, power = dots(coef, xy), dots(coef, xx @ coef)
        if self.margins is not None and margins is not None:
            margins = np.pad(
                margins, ((0, len(self.margins.zz) - len(margins)), (0, 0))
            )
            sums = self.x_sums, self.y_sums, self.z_sums
            zx, zy, zz = map(self._about_means, self.margins, sums, [True] * 3)
            shared += dots(margins, zy) * (yy > 0)
            power += dots(margins, 2 * zx @ coef + zz @ margins)
        return shared, power, yy

    def _regress(self, sums: Array, products: Array | None, centre: bool) -> Background:
        """Fit series that have these sums, and these products with Z."""
        margins = None
        if products is not None:
            right = self._about_means(products, sums, centre)
            margins = linalg.cho_solve((self._margin_root(centre), True), right)
            sums = sums - self.z_sums @ margins
        return Background(centre * sums / self.counts[:, None], margins)

    def _about_means(self, products: Array, sums: Array, centre: bool) -> Array:
        return products - (self.z_sums.T / self.counts) @ sums if centre else products

    def _margin_root(self, centre: bool) -> Array:
        assert self.margins is not None
        zz, ridge = self.margins.zz, self.margins.ridge
        zz = self._about_means(zz, self.z_sums, centre)
        return linalg.cholesky(zz + np.diag(np.where(ridge, ridge, 1)), lower=True)


def _less(xx: XX, rows: Array) -> XX:
    """Subtract rows'·rows."""
    if isinstance(xx, Gram):
        return cast(XX, xx.less(rows))
    # Negating one factor spares a copy, and NumPy's slow mirroring of a triangle.
    product = np.swapaxes(-rows, -1, -2) @ rows
    return np.add(product, xx, out=product)


def _merged(
    products: Products,
    margins: MarginProducts | None,
    baselines: Array,
    *sums: Array,
) -> Moments:
    """Add up the counts and sums that share a baseline; drop baselines left empty."""
    order = np.argsort(baselines, kind="stable")
    labels, firsts = np.unique(baselines[order], return_index=True)
    totals = [np.add.reduceat(each[order], firsts) for each in sums]
    used = totals[0] > 0
    counts, x_sums, y_sums, z_sums = (total[used] for total in totals)
    return Moments(products, labels[used], counts, x_sums, y_sums, z_sums, margins)


def combine(
    parts: Sequence[Moments], weights: Sequence[float] | Array | None = None
) -> Moments:
    """Add moments, each with a weight. A weight of -1 takes a part out."""
    if weights is None and len(parts) == 1:
        return parts[0]
    factors = np.ones(len(parts)) if weights is None else np.asarray(weights)
    pairs = list(zip(factors, parts, strict=True))
    xx, xy, yy = zip(*(part.products for part in parts), strict=True)
    add = Gram.total if isinstance(xx[0], Gram) else _total
    margins = None
    if own := [part.margins for part in parts if part.margins]:
        *products, ridges = zip(*own, strict=True)
        zx, zy, zz = (_total(each, factors) for each in products)
        # The ridge has to exceed the rounding error that a part leaves behind.
        margins = MarginProducts(zx, zy, zz, _total(ridges, np.abs(factors)))
    return _merged(
        Products(add(xx, factors), _total(xy, factors), _total(yy, factors)),
        margins,
        np.concatenate([part.baselines for part in parts]),
        np.concatenate([weight * part.counts for weight, part in pairs]),
        np.concatenate([weight * part.x_sums for weight, part in pairs]),
        np.concatenate([weight * part.y_sums for weight, part in pairs]),
        np.concatenate([weight * part.z_sums for weight, part in pairs]),
    )


def _total(arrays: Sequence[Array], weights: Array) -> Array:
    total = np.zeros(arrays[0].shape)
    for weight, array in zip(weights, arrays, strict=True):
        if weight == 1:
            total += array
        else:  # in place, which takes a third of the time
            blas.daxpy(array.ravel(), total.ravel(), a=weight)
    return total


def accumulate(
    design: Design, data: Dataset, rows: Rows, structured: bool = False
) -> Moments:
    """Compute the moments of ``rows``, reading each sample once."""
    size = design.block_size(data.n_channels + design.n_margins)
    large = is_worth_threads(data, rows)
    gram: Callable = design.structured_gram if structured else design.gram
    jobs: list[Callable[[], Sequence[Array]]] = [partial(gram, rows)]
    jobs += [
        partial(read_share, design, data, pieces, len(rows))
        for pieces in equal_shares(rows, size, n_cores() if large else 1)
    ]
    (xx, x_sums), *parts = on_all_cores(jobs) if large else [job() for job in jobs]
    *products, yy, counts = add_up(parts)
    (xy, xz), (zy, zz), (y_sums, z_sums) = (
        np.split(each, [data.n_channels], axis=-1) for each in products
    )
    margins = None
    if design.margins:
        sizes = design.margins.sizes
        power = np.add.reduceat(zz.diagonal(), sizes.cumsum() - sizes) / sizes
        margins = MarginProducts(xz.T, zy, zz, _MARGIN_RIDGE * power.repeat(sizes))
    baselines = np.array([data.baselines[span.segment] for span in rows])
    return _merged(
        Products(xx, xy, yy), margins, baselines, counts, x_sums, y_sums, z_sums
    )

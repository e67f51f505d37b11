"""Covariances: the public factor form, validation, and square roots."""

# Annotations stay as text, or `help` would spell out each of NumPy's type aliases.
from __future__ import annotations

import copy
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import blas, eigh, lapack

from cvxdrport._inputs.checks import Floats, Indices, as_floats, finite, reject
from cvxdrport._inputs.frames import as_matrix, is_foreign
from cvxdrport._inputs.labels import axis_labels, labelled, match, require_unique
from cvxdrport._threads import with_few_threads

# Asymmetry and negative eigenvalues up to this fraction of the matrix's size are rounding noise.
NOISE = 1e-8
SINGLE_PRECISION_NOISE = 1e-6


class FactorCovariance:
    """The covariance B F B' + diag(specific_variance), never formed as a matrix.

    It is accepted wherever `cov` is. A factor whose label is text can be named in `constraints`,
    where it stands for the portfolio's exposure to it.

    Parameters
    ----------
    loadings : array_like or DataFrame, shape (assets, factors)
        B. The index of a DataFrame names the assets, and its columns the factors.
    specific_variance : float, array_like or Series
        Each asset's own variance, which may be 0. A Series is matched by label.
    factor_covariance : array_like or DataFrame, shape (factors, factors), optional
        F, which may be singular. A DataFrame is matched by label. Without it, the factors are
        uncorrelated and of unit variance.

    Attributes
    ----------
    loadings, specific_variance, factor_covariance : ndarray
        Read-only copies of the arguments, in the order of `assets` and `factors`. The last may be
        None.
    assets, factors : pandas.Index or None
        The labels, if an argument had them.
    """

    factors: Any = None
    factor_covariance: Floats | None = None
    # A matrix R with R'R = F.
    _factor_root: Floats | None = None

    def __init__(
        self,
        loadings: ArrayLike,
        specific_variance: ArrayLike,
        factor_covariance: ArrayLike | None = None,
    ) -> None:
        if is_foreign(loadings):
            table = as_matrix(loadings)
            # Without a column of names, the rows go by position.
            loadings = table if getattr(axis_labels(table), "name", None) else np.asarray(table)
        specific_variance = labelled(specific_variance)
        self.loadings = finite(loadings, "loadings", 2)
        size = len(self.loadings)
        specific = finite(specific_variance, "specific_variance")
        reject(specific < 0, specific, "specific_variance", "must be ≥ 0", like=specific_variance)
        self.assets = axis_labels(loadings)
        if self.assets is None:
            self.assets = axis_labels(specific_variance)
        if self.assets is not None:
            require_unique(self.assets, "FactorCovariance")
        order = match(axis_labels(specific_variance), self.assets, "specific_variance")
        if specific.shape not in ((), (size,)):
            raise ValueError(
                f"specific_variance has shape {specific.shape}, but loadings has {size} rows. "
                "Give loadings one row for each asset."
            )
        self.specific_variance = np.full(size, specific) if order is None else specific[order]
        self.loadings.flags.writeable = self.specific_variance.flags.writeable = False
        self.factors = axis_labels(loadings, 1)
        if factor_covariance is not None:
            self._read_factor_covariance(as_matrix(factor_covariance, square=True))

    def _read_factor_covariance(self, given: Any) -> None:
        name, count = "factor_covariance", self.loadings.shape[1]
        matrix = finite(given, name, 2)
        self.factors = axis_labels(given) if self.factors is None else self.factors
        if self.factors is not None:
            require_unique(self.factors, "loadings (its columns)")
        matrix = in_order(matrix, given, lambda labels: match(labels, self.factors, name))
        if matrix.shape != (count, count):
            raise ValueError(
                f"{name} has shape {matrix.shape}, but loadings has {count} columns. "
                "Give it a row and a column for each factor."
            )
        noise = SINGLE_PRECISION_NOISE if np.asarray(given).dtype == np.float32 else NOISE
        # Factors have units of their own, so the rank is read from their correlations.
        sizes = np.sqrt(np.abs(matrix.diagonal()))
        sizes[sizes == 0] = 1.0
        try:
            matrix = _symmetric(matrix, noise, self.factors)
            self._factor_root = dense_root(matrix / sizes / sizes[:, None], noise).dense * sizes
        except ValueError as error:
            raise type(error)(re.sub(r"\bcov\b", name, str(error))) from None
        self.factor_covariance, matrix.flags.writeable = matrix, False

    def __repr__(self) -> str:
        return "<FactorCovariance: {} assets, {} factors>".format(*self.loadings.shape)


class ShortSample(FactorCovariance):
    """A sample covariance, kept as its few deviations. Those are no factors of the user's."""


@dataclass(frozen=True)
class Root:
    """A square root of a covariance: C = dense' dense + diag(diagonal²).

    `matrix` is C itself where that is at hand. `triangular` marks an upper Cholesky factor.
    `parts` is the factor model that it came from, with the assets in the same order.
    """

    dense: Floats
    diagonal: Floats | None = None
    matrix: Floats | None = None
    triangular: bool = False
    parts: FactorCovariance | None = None

    def apply(self, weights: Floats) -> Floats:
        """A vector whose norm is the portfolio's standard deviation."""
        common = self.dense @ weights
        if self.diagonal is None:
            return common
        return np.concatenate([common, self.diagonal * weights])

    def adjoint(self, shocks: Floats) -> Floats:
        """The adjoint of `apply`, on a vector or on each row of a matrix."""
        rank = len(self.dense)
        common = shocks[..., :rank] @ self.dense
        return common if self.diagonal is None else common + self.diagonal * shocks[..., rank:]

    def std(self, weights: Floats) -> float:
        """The portfolio's standard deviation."""
        shocks = self.apply(weights)
        return math.sqrt(shocks @ shocks)

    def variances(self) -> Floats:
        """The diagonal of C."""
        if self.matrix is not None:
            return np.maximum(self.matrix.diagonal(), 0.0)
        common = np.einsum("ij,ij->j", self.dense, self.dense)
        return common if self.diagonal is None else common + self.diagonal**2

    def to_dense(self) -> Floats:
        """C as a matrix."""
        if self.matrix is not None:
            return self.matrix
        common = self.dense.T @ self.dense
        return common if self.diagonal is None else common + np.diag(self.diagonal**2)


class IndefiniteError(ValueError):
    """A covariance has a negative eigenvalue that is not rounding noise."""


def rows_of(cov: FactorCovariance, rows: Indices | None) -> FactorCovariance:
    """The model for the assets at `rows`, or for all, without the assets' labels."""
    part = copy.copy(cov)
    part.assets = None
    if rows is not None:
        part.loadings, part.specific_variance = cov.loadings[rows], cov.specific_variance[rows]
    return part


def in_order(matrix: Floats, like: Any, places: Callable[[Any], Indices | None]) -> Floats:
    """A square matrix, with each axis at the `places` for the labels that `like` has on it."""
    for axis in (0, 1):
        if (order := places(axis_labels(like, axis))) is not None:
            matrix = matrix.take(order, axis)
    return matrix


def checked_moments(mean: Any, cov: Any) -> tuple[Floats, Root, Any]:
    """Validate the arguments `mean` and `cov`: the mean, a root, and the labels or None."""
    if type(cov) is not np.ndarray:
        cov = as_matrix(cov, square=True)
    mu = finite(mean := labelled(mean), "mean", 1)
    if not mu.size:
        raise ValueError("mean is empty. Give at least one asset.")
    rows = cov.assets if isinstance(cov, FactorCovariance) else axis_labels(cov)
    assets = axis_labels(mean)
    if assets is not None:
        require_unique(assets, "mean")
    elif rows is not None:
        require_unique(rows, "cov")
        assets = rows
    order = match(rows, assets, "cov")
    if isinstance(cov, FactorCovariance):
        return mu, _root_of_factors(rows_of(cov, order), mu.size), assets

    matrix = as_floats(cov, "cov", 2)
    column_order = match(axis_labels(cov, 1), assets, "cov (its columns)")
    if matrix.shape != (mu.size, mu.size):
        raise ValueError(
            f"cov has shape {matrix.shape}, but mean has {mu.size} assets, "
            f"so it must be {(mu.size, mu.size)}."
        )
    if order is not None:
        matrix = matrix[order]
    if column_order is not None:
        matrix = matrix[:, column_order]
    single = np.asarray(cov).dtype == np.float32
    noise = SINGLE_PRECISION_NOISE if single else NOISE
    root = with_few_threads(
        mu.size, mu.size, lambda: dense_root(_symmetric(matrix, noise, assets), noise)
    )
    return mu, root, assets


def refuse_text_radius(radius: Any) -> None:
    """Raise for "auto" or other text, where only the moments are known."""
    if isinstance(radius, str):
        raise ValueError(
            f"radius must be a number or one for each asset here, got {radius!r}. radius='auto' "
            "needs the number of periods behind the estimates, so use from_returns, or pass "
            "np.sqrt(np.diag(cov) * assets / periods)."
        )


def checked_radius(radius: Any, size: int, assets: Any) -> Floats:
    """Validate the argument `radius`: one for each asset, in the order of the labels `assets`."""
    refuse_text_radius(radius)
    radius = labelled(radius)
    values = finite(radius, "radius")
    reject(values < 0, values, "radius", "must not be negative", like=radius)
    order = match(axis_labels(radius), assets, "radius")
    if values.shape not in ((), (size,)):
        raise ValueError(
            f"radius has shape {values.shape}, but mean has {size} assets. "
            "Give a number, or one number for each asset."
        )
    return np.full(size, values) if order is None else values[order]


def dense_root(matrix: Floats, noise: float = NOISE, scale: float = 0.0) -> Root:
    """A root of a symmetric matrix, with as many rows as its rank if it is singular.

    `scale` is the size of the numbers that `matrix` was computed from, if that exceeds its own.
    """
    if not matrix.flags.f_contiguous:
        matrix = matrix.T
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if not failed:
        return Root(factor.T, matrix=matrix, triangular=True)

    scale = max(scale, float(np.abs(matrix.diagonal()).max()))
    rounding = 8 * len(matrix) * np.finfo(float).eps * scale
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=rounding)
    root = np.zeros((rank, len(matrix)))
    root[:, pivots - 1] = np.triu(factor[:rank])
    rest = pivots[rank:] - 1
    remainder = matrix[np.ix_(rest, rest)] - root[:, rest].T @ root[:, rest]
    if np.abs(remainder).max(initial=0.0) <= 100 * rounding:
        return Root(root, matrix=matrix)

    values, vectors = eigh(matrix)
    if values[0] < -noise * max(values[-1], scale):
        raise IndefiniteError(
            f"cov is not positive semidefinite: its eigenvalues run from {values[0]:.3g} to "
            f"{values[-1]:.3g}. Estimating it pair by pair from returns with gaps can cause this; "
            "use complete rows, or set the negative eigenvalues to 0."
        )
    kept = values > rounding
    return Root((vectors[:, kept] * np.sqrt(values[kept])).T)


def _root_of_factors(cov: FactorCovariance, size: int) -> Root:
    loadings, specific = cov.loadings, cov.specific_variance
    if len(loadings) != size:
        raise ValueError(f"cov has loadings for {len(loadings)} assets, but mean has {size}.")
    common = loadings if cov._factor_root is None else loadings @ cov._factor_root.T
    parts = None if isinstance(cov, ShortSample) else cov
    return Root(common.T, np.sqrt(specific) if specific.any() else None, parts=parts)


@lru_cache(maxsize=8)
def _probe(size: int) -> Floats:
    return np.random.default_rng(0).uniform(1, 2, size)


def _symmetric(matrix: Floats, noise: float, assets: Any) -> Floats:
    """Check that `matrix` is finite and symmetric up to noise, and remove the noise."""
    # Two products with a fixed random vector expose NaN, infinity and asymmetry, at a fraction
    # of the cost of comparing a large matrix with its transpose.
    stored, probe = matrix if matrix.flags.f_contiguous else matrix.T, _probe(len(matrix))
    product = blas.dgemv(1.0, stored, probe)
    skew = blas.dgemv(1.0, stored, probe, beta=-1.0, y=product, trans=1)
    if blas.dnrm2(skew) <= 1e-14 * blas.dnrm2(product) < math.inf:
        return matrix

    def entry(flat: Any, transposed: bool = False) -> str:
        i, j = divmod(int(flat), len(matrix))[:: -1 if transposed else 1]
        names = range(len(matrix)) if assets is None else assets
        value = "NaN" if np.isnan(matrix[i, j]) else f"{matrix[i, j]:.9g}"
        return f"cov[{names[i]!r}, {names[j]!r}] is {value}"

    if not np.isfinite(matrix).all():
        raise ValueError(f"cov must be finite, but {entry(np.argmin(np.isfinite(matrix)))}.")
    difference = np.abs(matrix - matrix.T)
    if difference.max() > noise * np.abs(matrix).max():
        worst = np.argmax(difference)
        raise ValueError(f"cov is not symmetric: {entry(worst)}, but {entry(worst, True)}.")
    return (matrix + matrix.T) / 2

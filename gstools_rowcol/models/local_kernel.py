"""The nonstationary covariance of Paciorek and Schervish, between any two points.

With s the standard deviation, S the matrix of the local anisotropy ellipse, M the mean
of S(x) and S(y), and h = x - y,

    C(x, y) = s(x) s(y) |S(x)|^(1/4) |S(y)|^(1/4) |M|^(-1/2) rho(sqrt(h' inv(M) h))

A model is a sum of such local terms. A *typical* kernel is that of a stationary model
with representative parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from ..core.kernel import Kernel
from ..core.mesh import Floats
from ..core.threads import run_tasks, runs
from ..kernels.ellipses import FEATURES, ellipse_pairs
from .covariance import LocalTerm

_FEATURE_SCALE = 2.0**-300
"""Scales the features that are appended to a point's coordinates. A power of two loses
no digit, and this one is so small that the features change no distance."""


@dataclass(frozen=True, eq=False)
class LocalTermKernel:
    """The covariance of one local term, computed from features of each point.

    The features of a point are its coordinates, then the lower triangle of S if the
    ellipse changes with place, and last the point's own multiplier in the formula: s
    |S|^(1/4), or s alone, with s as a share of the largest on the mesh.
    """

    local_term: LocalTerm
    typical: Kernel

    @property
    def width(self) -> int:
        """The number of features of a point."""
        return 1 + (
            FEATURES
            if self.local_term.ellipse_varies
            else self.typical.unit_steps.shape[1]
        )

    def features(self, points: Floats) -> Floats:
        """Return the features (n, width) of points (dim, n).

        A point in a gap of the maps gets the multiplier 0, so it covaries with nothing.
        """
        local = self.local_term.local
        count = points.shape[1]
        factors = local.deviations(points, strict=False) if local else np.ones(count)
        factors = np.nan_to_num(factors)
        if not (local and self.local_term.ellipse_varies):
            return np.c_[self.typical.places(points), factors]
        dim = len(points)
        unit = self.local_term.covariance.len_scale
        ellipses = local.ellipses(points, strict=False)
        known = ellipses.known
        matrices = np.tile(np.eye(3), (count, 1, 1))
        matrices[known, :dim, :dim] = ellipses.take(known).matrices(np.eye(dim) / unit)
        factors *= np.sqrt(np.where(known, (ellipses.lengths / unit).prod(axis=0), 0))
        lags = np.pad((points - self.typical.origin).T / unit, [(0, 0), (0, 3 - dim)])
        return np.c_[lags, matrices[:, *np.tril_indices(3)], factors]

    def variances(self, features: Floats) -> Floats:
        squares = features[:, -1] ** 2
        if self.local_term.ellipse_varies:
            matrices = np.zeros((len(features), 3, 3))
            matrices[:, *np.tril_indices(3)] = features[:, 3:-1]
            squares /= np.einsum("nii->ni", np.linalg.cholesky(matrices)).prod(axis=1)
        return self.typical.variance * squares

    def matrix(self, first: Floats, second: Floats) -> Floats:
        """Return the covariances (n, m) between points with these features."""
        if self.local_term.ellipse_varies:
            own = (np.ascontiguousarray(x) for x in (first[:, :-1], second.T[:-1]))
            distances, out = ellipse_pairs(*own)
            distances *= self.local_term.covariance.len_scale
            out *= self.typical.function(distances)
        else:
            out = self.typical.matrix(first[:, :-1], second[:, :-1])
        out *= first[:, -1:]
        out *= second[:, -1]
        return out


def _of_no_lag(lags: Floats) -> NoReturn:
    raise TypeError("A covariance that changes with place is no function of the lag.")


@dataclass(frozen=True)
class _LocalPlaces:
    """Maps points (dim, n) to the places (n, k) of a `LocalKernel`."""

    typical: Kernel
    local_terms: Sequence[LocalTermKernel]

    def __call__(self, points: Floats) -> Floats:
        carried = (
            _FEATURE_SCALE * local_term.features(points)
            for local_term in self.local_terms
        )
        return np.hstack([self.typical.places(points), *carried])


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalKernel(Kernel):
    """The kernel of a model whose parameters change with place.

    A kernel sees points only as *places*. Here a place is the point in the typical
    kernel's isotropic coordinates, followed by the features of each local term times
    `_FEATURE_SCALE`. So searches for neighbours work as they do for the typical kernel.
    """

    typical: Kernel
    local_terms: Sequence[LocalTermKernel]
    is_stationary = False

    @classmethod
    def of(
        cls, typical: Kernel, local_terms: Sequence[LocalTermKernel]
    ) -> "LocalKernel":
        return cls(
            _LocalPlaces(typical, local_terms),
            _of_no_lag,
            typical.reach,
            typical.origin,
            radial=False,
            variance=typical.variance,
            length=typical.length,
            typical=typical,
            local_terms=local_terms,
        )

    @property
    def unit_steps(self) -> Floats:
        return self.typical.unit_steps

    @cached_property
    def _starts(self) -> Sequence[int]:
        """The column of a place at which each local term's features start."""
        widths = [
            self.unit_steps.shape[1],
            *(each.width for each in self.local_terms[:-1]),
        ]
        return np.cumsum(widths).tolist()

    def _features(self, places: Floats) -> list[Floats]:
        """Return the features of each local term, taken back out of the places."""
        # Fortran order, since the compiled ellipse_pairs reads feature by feature.
        return np.hsplit(np.asfortranarray(places / _FEATURE_SCALE), self._starts)[1:]

    def variances(self, places: Floats) -> Floats:
        each = map(LocalTermKernel.variances, self.local_terms, self._features(places))
        return np.sum([*each], axis=0)

    def matrix(self, first: Floats, second: Floats, workers: int = 0) -> Floats:
        """Return the covariances (n, m) between places, summed over the local terms."""
        out = np.zeros((len(first), len(second)))
        local_terms = [
            *zip(
                self.local_terms,
                self._features(first),
                self._features(second),
                strict=True,
            )
        ]

        def fill(run: slice) -> None:
            for local_term, rows, columns in local_terms:
                out[run] += local_term.matrix(rows[run], columns)

        pieces = runs(len(out), (1 << 17) // len(second)) if out.size else []
        if workers:
            run_tasks(fill, pieces, workers)
        else:
            for run in pieces:
                fill(run)
        return out

"""Sums over data that form series along the last axis, as stations in time or wells do.

A *site* is here the place of one series, such as a station. Between two sites a and b
the covariance depends only on the lag along the series, so the sums are convolutions:

    s_a(t) = sum_b sum_u C_ab(t - u) w_b(u)

After an FFT along the series, one matrix for each frequency links the sites.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import scipy.fft

from ....core.kernel import Kernel
from ....core.mesh import Floats, Grid, Ints, Mesh
from ....core.noise import point_keys
from ....core.sampler import TASK_NODES
from ....core.subset import enclosing_axis
from ....core.threads import run_tasks, runs
from . import prices

_MOST_ENTRIES = 4e7
"""The most pairs of sites times lags. Their spectra take 320 MB."""
_JITTER = 1e-9
"""The share of the variance that `near_inverse` adds, to keep its matrices regular."""


def _sites(points: Floats) -> tuple[Floats, Ints]:
    """Return the distinct sites (dim - 1, s) of `points`, and each point's site."""
    _, first, site = np.unique(
        point_keys(points[:-1]), return_index=True, return_inverse=True
    )
    return points[:-1, first], site


@dataclass(frozen=True, eq=False)
class _SitesByTime:
    """Points as entries of a table of sites by steps along the series."""

    sites: Floats
    """(dim - 1, s), the coordinates of the sites."""
    site: Ints
    """The site of each point."""
    number: Ints
    """The step of each point, counted from `start`. It broadcasts with `site`."""
    start: float
    """The least last coordinate of any of the points."""

    @property
    def length(self) -> int:
        return int(self.number.max()) + 1

    def places(self, kernel: Kernel) -> Floats:
        """Return each site at `start`, in the kernel's isotropic coordinates."""
        starts = np.full((1, self.sites.shape[1]), self.start)
        return kernel.places(np.vstack([self.sites, starts]))


@dataclass(frozen=True, eq=False)
class SeriesSums:
    """The sums from sources to targets that all lie on one even last axis."""

    kernel: Kernel
    sources: _SitesByTime
    targets: _SitesByTime
    step: float
    workers: int

    @classmethod
    def of(
        cls, kernel: Kernel, points: Floats, mesh: Mesh, workers: int
    ) -> Self | None:
        """Return the sums from `points` (dim, n) to a mesh, or else None.

        All must lie on one even last axis, and at few enough sites.
        """
        if len(points) == 1 or not all(np.isfinite(x).all() for x in mesh.given):
            return None
        sites, site = _sites(points)
        along = mesh.axes[-1] if isinstance(mesh, Grid) else mesh.given[-1]
        most = int(_MOST_ENTRIES / sites.shape[1] / max(mesh.size / along.size, 1))
        both = np.r_[points[-1], along]
        if not (most and (found := enclosing_axis(both, most))) or found[0].size == 1:
            return None
        axis = found[0]
        own, other = np.split(found[1], [points.shape[1]])
        other_site: Ints
        if isinstance(mesh, Grid):
            others = Grid(mesh.axes[:-1]).points()
            other_site = np.arange(others.shape[1])[:, None]
        else:
            others, other_site = _sites(mesh.given)
        sums = cls(
            kernel,
            _SitesByTime(sites, site, own - own.min(), axis[own.min()]),
            _SitesByTime(others, other_site, other - other.min(), axis[other.min()]),
            (axis[-1] - axis[0]) / (axis.size - 1),
            workers,
        )
        return sums if sums._entries <= _MOST_ENTRIES else None

    @property
    def _period(self) -> int:
        """The length of the FFT, at which no lag wraps onto another."""
        least = self.sources.length + self.targets.length - 1
        return scipy.fft.next_fast_len(least, real=True)

    @property
    def _entries(self) -> int:
        return self.sources.sites.shape[1] * self.targets.sites.shape[1] * self._period

    def cost(self, calls: int, members: int) -> float:
        """Return the rough nanoseconds for so many `calls`, with `members` in all."""
        sites = self.sources.sites.shape[1] + self.targets.sites.shape[1]
        of_an_entry = (
            prices.SERIES_PLAN
            + calls * prices.SERIES_CALL
            + members * prices.SERIES_MEMBER
        )
        return (
            self._entries * of_an_entry
            + members * sites * self._period * prices.SERIES_TRANSFORM
        )

    @cached_property
    def _spectra(self) -> np.ndarray:
        """(frequency, target site, source site), the FFT of the covariances by lag."""
        kernel = self.kernel
        period = self._period
        lags = np.arange(period)
        lags[self.targets.length :] -= period
        shifts = np.outer(lags * self.step, kernel.unit_steps[-1])
        sources = self.sources.places(kernel)
        targets = self.targets.places(kernel)
        spectra = np.empty((period // 2 + 1, len(targets), len(sources)), complex)
        shifted = (sources[:, None] - shifts).reshape(-1, shifts.shape[1])

        def transform(run: slice) -> None:
            values = kernel.matrix(targets[run], shifted).reshape(
                -1, len(sources), period
            )
            spectra[:, run] = np.moveaxis(scipy.fft.rfft(values), -1, 0)

        run_tasks(
            transform, runs(len(targets), TASK_NODES // len(shifted)), self.workers
        )
        return spectra

    def _convolve(self, spectra: np.ndarray, period: int, weights: Floats) -> Floats:
        """Convolve `weights` (r, n) with the matrices whose FFT is `spectra`."""
        sources = self.sources
        targets = self.targets
        series = np.zeros((sources.length, spectra.shape[2], len(weights)))
        np.add.at(series, (sources.number, sources.site), weights.T)
        waves = spectra @ scipy.fft.rfft(series, period, axis=0)
        sums = scipy.fft.irfft(waves, period, axis=0)[targets.number, targets.site]
        return np.moveaxis(sums, -1, 0)

    def add(self, out: Floats, weights: Floats, workers: int) -> None:
        """Add to `out` (r, *mesh shape) the sums for `weights` (r, n)."""
        spectra = self._spectra
        period = self._period

        def add_members(run: slice) -> None:
            sums = self._convolve(spectra, period, weights[run])
            out[run] += sums.reshape(out[run].shape)

        cells = period * max(spectra.shape[1:])
        run_tasks(add_members, runs(len(out), 8 * TASK_NODES // cells), workers)

    @property
    def filled_share(self) -> float:
        """The share of the sources' table of sites by steps that holds a datum."""
        sources = self.sources
        return sources.site.size / sources.length / sources.sites.shape[1]

    def near_inverse(self, errors: Floats) -> Callable[[Floats], Floats]:
        """Return a product with the approximate inverse of the matrix of the data.

        It is the exact inverse for series that have no gaps and wrap round, which is T.
        Chan's circulant preconditioner. The targets must be the sources themselves.
        Each site gets the mean of its data's error variances, `errors`.
        """
        sources = self.sources
        length = self.sources.length
        values = scipy.fft.irfft(self._spectra, self._period, axis=0)
        shares = (np.arange(length) / length)[:, None, None]
        wrapped = (1 - shares) * values[:length] + shares * values[-length:]
        usual = np.bincount(sources.site, errors) / np.bincount(sources.site)
        wrapped[0] += np.diag(usual + _JITTER * self.kernel.variance)
        inverse = np.linalg.inv(scipy.fft.rfft(wrapped, axis=0))
        return partial(self._convolve, inverse, length)

"""Sums of covariances from many sources to many targets, by a particle-mesh method.

    s(t) = sum_i far(t - x_i) w_i + sum_i near(t - x_i) w_i

The far part of the covariance is smooth. For it, B-splines spread the weights w onto a
*lattice*, an even auxiliary grid. An FFT convolves them there, and the same splines
interpolate the result at the targets. The near part is short, and is summed over pairs.
`far_and_near.py` makes that split.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.spatial import KDTree
from scipy.special import erfc

from ....core.kernel import Kernel
from ....core.memory import require_memory
from ....core.mesh import Floats, Grid, Ints, Mesh, bounding_box
from ....core.progress import portion, steps
from ....core.sampler import TASK_NODES
from ....core.threads import run_tasks, runs
from ....kernels.patches import spline_matrix, spline_sums
from ....methods.at_data.candidate_nodes import spread_evenly
from ....methods.splines import polynomials, response, spline_places
from .far_and_near import MARGIN, FarAndNear, PricedSplit, SumGeometry, best_split
from .plain import PlainSums
from .prices import Workload

_BLOCK = 1 << 15
"""The scattered targets that one task of a thread interpolates."""
_BYTES_PER_WEIGHT = 12
"""A spline weight in a sparse matrix, with its column index."""
_CHECKED_NODES = 32
"""The nodes at which `CheckedSums` compares the lattice with the plain sums."""
_VALUES_AT_ONCE = 1 << 23


def _spline_matrix(scaled: Floats, degree: int, shape: Ints) -> scipy.sparse.csr_array:
    """Return the B-spline weights (point, lattice point) for a lattice of this `shape`.

    `scaled` (dim, n) are the points, in steps from the first lattice point.
    """
    dim, count = scaled.shape
    require_memory(
        _BYTES_PER_WEIGHT * count * (degree + 1) ** dim,
        f"Kriging from {count:,} points",
        "Thin the data, or condition one window of them at a time.",
    )
    places = spline_places(scaled, degree)
    return spline_matrix(places, polynomials(degree), shape.tolist())


class _Far:
    """The sums of the far part, which spread, convolve and interpolate on a lattice."""

    def __init__(
        self, split: FarAndNear, sources: Floats, targets: Mesh, workers: int
    ) -> None:
        self._split = split
        self._targets = targets
        self._origin = split.kernel.origin[:, 0]
        steps = split.steps
        degree = split.degree
        widths = split.widths(split.reach)
        low = sources.min(axis=1)
        high = sources.max(axis=1)
        self._felt = low - widths, high + widths
        ends = bounding_box(targets).clip(*np.array(self._felt)[..., None])
        low = np.minimum(low, ends[:, 0])
        high = np.maximum(high, ends[:, 1])
        self._low = np.floor((low - self._origin) / steps) - degree // 2 - 1
        last = ((high - self._origin) / steps - self._low).astype(int)
        self._shape = last + degree // 2 + 3
        self._lags = np.minimum(self._shape + MARGIN, widths / steps + MARGIN).astype(
            int
        )
        least = np.maximum(self._shape + self._lags + MARGIN, 2 * self._lags + 1)
        self._period = [scipy.fft.next_fast_len(int(n), real=True) for n in least]
        self._spectrum = self._transform_kernel(workers)
        in_cells = np.array([self._scaled(x, k) for k, x in enumerate(sources)])
        self._spread = _spline_matrix(in_cells, degree, self._shape)
        self._to_itself = not isinstance(targets, Grid) and targets.given is sources
        self._to_axes = [
            _spline_matrix(self._scaled(x, axis)[None], degree, self._shape[[axis]])
            for axis, x in enumerate(targets.axes if isinstance(targets, Grid) else ())
        ]

    def _scaled(self, x: Floats, axis: int) -> Floats:
        """Return coordinates along one axis, in steps from the first lattice point.

        Targets beyond the reach of all the sources move in to where that reach ends.
        """
        x = np.nan_to_num(x, nan=self._origin[axis]).clip(
            self._felt[0][axis], self._felt[1][axis]
        )
        return (x - self._origin[axis]) / self._split.steps[axis] - self._low[axis]

    def _transform_kernel(self, workers: int) -> Floats:
        """Return the spectrum of the far part on the padded lattice.

        It is divided by the response of the splines twice, which undoes their smoothing
        in both the spreading and the interpolation.
        """
        split = self._split
        lags = [np.arange(-k, k + 1) for k in self._lags]
        basis = split.kernel.unit_steps * split.steps[:, None]
        # The covariance is even, so its transform is real, and half the lags give it.
        lags[0] = lags[0][lags[0] >= 0]
        values = np.zeros(self._period)

        def fill(run: slice) -> None:
            some = np.ix_(lags[0][run], *lags[1:])
            squares = (sum(map(np.multiply, axis, some)) ** 2 for axis in basis.T)
            # A sharp cut would ring far into the lags that are in use.
            paired = zip(some, self._lags, strict=True)
            beyond = (np.abs(x) - k + MARGIN / 2 for x, k in paired)
            taper = math.prod(erfc(x / 2) / 2 for x in beyond)
            values[some] = split.far(np.sqrt(reduce(np.add, squares))) * taper

        row = math.prod(x.size for x in lags[1:])
        run_tasks(fill, runs(lags[0].size, TASK_NODES // 4 // row), workers)
        values[1:] *= 2
        spectrum = scipy.fft.rfftn(values, workers=workers).real.copy()
        indices = np.ix_(*map(np.arange, spectrum.shape))
        for count, index in zip(self._period, indices, strict=True):
            spectrum /= response(split.degree, 2 * np.pi * index / count) ** 2
        return spectrum

    def _convolve(self, values: Floats, workers: int) -> Floats:
        """Convolve values on the lattice with the far part.

        The FFT goes axis by axis, so that it transforms as little padding as it can.
        """
        *others, last = self._period
        waves = scipy.fft.rfft(values, last, workers=workers)
        for axis, count in reversed([*enumerate(others)]):
            waves = scipy.fft.fft(waves, count, axis, overwrite_x=True, workers=workers)
        waves *= self._spectrum
        for axis in range(len(others)):
            waves = scipy.fft.ifft(waves, None, axis, overwrite_x=True, workers=workers)
            waves = waves[(slice(None),) * axis + (slice(self._shape[axis]),)]
        return scipy.fft.irfft(waves, last, workers=workers)[..., : self._shape[-1]]

    def __call__(self, weights: Floats, workers: int) -> Floats:
        """Return the far sums at all the targets, flat, for one member's `weights`."""
        values = self._convolve((weights @ self._spread).reshape(self._shape), workers)
        degree = self._split.degree
        targets = self._targets
        if self._to_itself:
            return self._spread @ values.ravel()
        if self._to_axes:
            for matrix in self._to_axes:
                values = (matrix @ values.reshape(len(values), -1)).T.reshape(
                    *values.shape[1:], -1
                )
            return values.ravel()
        box = np.ascontiguousarray(values[None])
        out = np.empty(targets.size)

        def read(run: slice) -> None:
            scaled = [self._scaled(x, k) for k, x in enumerate(targets.points(run))]
            places = spline_places(np.array(scaled), degree)
            out[run] = spline_sums(box, places, polynomials(degree))[0]

        run_tasks(read, runs(out.size, _BLOCK), workers)
        return out


def has_radial_parts(kernel: Kernel) -> bool:
    """Tell whether `LatticeSums` can take a kernel: a sum of radial parts, up to 3-D.

    In 4-D the lattice would be too large.
    """
    return len(kernel.origin) <= 3 and all(part.radial for part in kernel.parts)


def best_splits(
    kernel: Kernel, sources: Floats, targets: Mesh, workload: Workload
) -> list[PricedSplit]:
    """Return the best split into far and near for each radial part of `kernel`."""
    sample = targets.points(np.linspace(0, targets.size - 1, 97).astype(int))
    sample = np.hstack([sample[:, ~np.isnan(sample).any(axis=0)], sources[:, :1]])
    ends = bounding_box(targets)
    own = np.array([sources.min(axis=1), sources.max(axis=1)]).T
    options = []
    for part in kernel.parts:
        tree = KDTree(part.places(sources))
        whole = FarAndNear(part, 0.0, 0.0)
        widths = whole.widths(whole.reach)[:, None]
        felt = ends.clip(own[:, :1] - widths, own[:, 1:] + widths)
        spans = np.ptp(np.hstack([own, felt]), axis=1)
        layout = SumGeometry(tree, part.places(sample), targets.size, spans, workload)
        options.append(best_split(part, layout))
    return options


class LatticeSums:
    """For each target, the sum of its covariances with the sources, times weights."""

    def __init__(
        self,
        options: Sequence[PricedSplit],
        sources: Floats,
        targets: Mesh,
        workers: int,
    ) -> None:
        splits = [option.split for option in options]
        self._far = [_Far(s, sources, targets, workers) for s in splits if s.step]
        self._near = [
            PlainSums(split.near_kernel, targets, split.kernel.places(sources))
            for split in splits
            if split.radius
        ]

    def add(self, out: Floats, weights: Floats, workers: int) -> None:
        """Add to `out` (r, *target shape) the sums for `weights` (r, source)."""

        def add_far(member: int, workers: int = 1) -> None:
            for far in self._far:
                out[member] += far(weights[member], workers).reshape(out.shape[1:])

        with portion(0, 0.7):
            if len(out) >= 2 * workers:
                run_tasks(add_far, range(len(out)), workers)
            else:
                for member in range(len(out)):
                    add_far(member, workers)
        with portion(0.7, 1):
            for near in self._near:
                near.add(out, weights, workers)


@dataclass(frozen=True, eq=False)
class CheckedSums:
    """Sums on a lattice, which give way to plain ones if a few nodes show an error.

    Each call checks its first member.
    """

    sums: LatticeSums
    shape: tuple[int, ...]
    """The shape of the lattice's targets, which on the globe are a list of points."""
    plain: PlainSums
    allowed: float
    """The largest error that is allowed at a checked node."""

    def add(self, out: Floats, weights: Floats, workers: int) -> None:
        """Add to `out` (r, *mesh shape) the sums for `weights` (r, source)."""
        mesh = self.plain.mesh
        first = np.zeros((1, *self.shape))
        with portion(0, 1 / len(out)):
            self.sums.add(first, weights[:1], workers)
        nodes = (spread_evenly(_CHECKED_NODES, 1)[:, 0] * mesh.size).astype(np.intp)
        misfit = np.abs(self.plain.at(nodes, weights[0]) - first.ravel()[nodes])
        if (misfit > self.allowed).any():
            return self.plain.add(out, weights, workers)
        out[0] += first.reshape(mesh.shape)
        with portion(1 / len(out), 1):
            for run in steps(runs(len(out) - 1, _VALUES_AT_ONCE // mesh.size)):
                sums = np.zeros((run.stop - run.start, *self.shape))
                self.sums.add(sums, weights[1:][run], workers)
                out[1:][run] += sums.reshape(-1, *mesh.shape)

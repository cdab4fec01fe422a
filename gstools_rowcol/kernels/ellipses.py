"""The loops for models whose anisotropy, an ellipse, changes from place to place.

`EllipseBumps` simulates them by kernel convolution. Each point sums the white noise on
a *lattice*, an even auxiliary grid, under a Gaussian kernel (a *bump*) with the point's
own ellipse. The lattice's points are its *cells*, and a *tap* is one cell in one sum.

`ellipse_pairs` gives the two parts of Paciorek and Schervish's covariance that depend
on both points: sqrt(h' inv(M) h) and 1 / sqrt(det M), with h the lag, and M the mean of
the matrices of their two ellipses.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .checks import (
    DOUBLE,
    WORD,
    Floats,
    Ints,
    Words,
    require,
    require_within,
    require_writable,
)
from .dispatch import is_compiled, run
from .noise import ZIGGURAT, normals_at

SPARE = 8
"""The extra entries at the end of a box's last axis, which a SIMD load may run into."""
FEATURES = 9
"""The numbers that describe a point in 3-D: x, y and z, and then the entries xx, yx,
yy, zx, zy and zz of its ellipse's matrix."""
_FARTHEST_CELL = 2.0**50
_WIDEST = 1e9
_TAPS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class EllipseBumps:
    """The bumps of n points on one lattice, each with an ellipse of its own.

    With L = `stretch` times a point's root, and t = inv(L) (u - centre), the point
    gives the cell u the weight

        amplitude * exp(-t't) / sqrt(det L)    if |t| <= radius, and otherwise 0.

    No bump may be under 0.5 cells wide in any direction, or its far weights underflow.
    """

    centres: Floats
    """(n, dim), the positions of the points, in cells."""
    roots: Floats
    """(n, dim, dim), the lower triangular square root of each ellipse's matrix."""
    stretch: float
    radius: float
    amplitude: float

    def __post_init__(self) -> None:
        require("centres", self.centres, DOUBLE, (None, None))
        count, dim = self.centres.shape
        require_within("The axes", dim, dim, 1, 3)
        require("roots", self.roots, DOUBLE, (count, dim, dim))
        require_within("radius", self.radius, self.radius, 0, 20)
        if not np.abs(self.centres).max(initial=0) <= _FARTHEST_CELL:
            raise ValueError(
                "A coordinate is over 1e15 of the finest scales from the origin, which "
                "float64 cannot resolve. Subtract an offset from the coordinates, or "
                "check the unit of len_scale."
            )
        if count:
            least = self.stretch * np.einsum("nii->ni", self.roots).min()
            most = self.stretch * np.abs(self.roots).max()
            require_within("The roots' widths", least, most, 0.5, _WIDEST)

    @cached_property
    def _halves(self) -> Floats:
        """(dim, n), how far each bump reaches along each axis, in cells."""
        squares = np.einsum("nij,nij->in", self.roots, self.roots)
        return self.radius * self.stretch * np.sqrt(squares)

    @property
    def taps(self) -> float:
        """About how many taps all the bumps have together, which measures the work."""
        dim = self.centres.shape[1]
        ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)
        volumes = np.prod([self.roots[:, k, k] for k in range(dim)], axis=0)
        return float(ball * (self.radius * self.stretch) ** dim * volumes.sum())

    @cached_property
    def sides(self) -> list[range]:
        """The cells, along each axis, that a box for `add_from_box` must cover."""
        low = np.floor(
            np.subtract(self.centres.T, self._halves, order="C").min(axis=1)
        ).astype(int)
        high = (
            np.floor(
                np.add(self.centres.T, self._halves, order="C").max(axis=1)
            ).astype(int)
            + 2
        )
        low[-1] -= low[-1] % SPARE
        high[-1] += SPARE + -high[-1] % SPARE
        return [*map(range, low.tolist(), high.tolist())]

    def weights(self) -> Iterator[tuple[Ints, list[Ints], Floats]]:
        """Yield all the taps in chunks, as (points, cells along each axis, weights)."""
        count, dim = self.centres.shape
        if not count:
            return
        shape = (2 * self._halves.max(axis=1)).astype(int) + 1
        offsets = np.indices(shape).reshape(dim, 1, -1)
        length = max(_TAPS_AT_ONCE // offsets.shape[2], 1)
        for start in range(0, count, length):
            own = slice(start, start + length)
            centres = self.centres[own].T[..., None]
            roots = self.stretch * self.roots[own]
            cells = np.ceil(centres - self._halves[:, own, None]) + offsets
            lags = np.linalg.inv(roots) @ (cells - centres).swapaxes(0, 1)
            squares = np.einsum("nit,nit->nt", lags, lags)
            point, tap = np.nonzero(squares <= self.radius**2)
            sizes = self.amplitude / np.sqrt(np.linalg.det(roots))
            weights = sizes[point] * np.exp(-squares[point, tap])
            yield start + point, [*cells[:, point, tap].astype(np.int64)], weights

    def add_sums(self, out: Floats, normals: Callable[..., Floats]) -> None:
        """Add to `out` (r, n) each point's weighted sum of ``normals(*cells)``.

        This is the NumPy version of both `add_from_box` and `add_from_keys`.
        """
        for points, cells, weights in self.weights():
            for row, values in zip(out, normals(*cells) * weights, strict=True):
                row += np.bincount(points, values, row.size)

    def _run(self, out: Floats, *source: object) -> None:
        numbers = map(float, (self.stretch, self.radius, self.amplitude))
        run("ellipse_sums", out, self.centres, self.roots, *numbers, *source, *ZIGGURAT)

    def _require_out(self, out: Floats, members: int) -> None:
        require("out", out, DOUBLE, (members, len(self.centres)))
        require_writable("out", out)

    def add_from_box(self, out: Floats, box: Floats, sides: Sequence[range]) -> None:
        """Add to `out` (r, n) each point's weighted sum of the normals in `box`.

        `box` (r, ...) holds r realizations on the cells `sides`, which must cover
        ``self.sides``.
        """
        require("box", box, DOUBLE, (None, *map(len, sides)))
        self._require_out(out, len(box))
        for own, side in zip(self.sides, sides, strict=True):
            require_within("The cells", own.start, own.stop, side.start, side.stop)
        low = np.array([side.start for side in sides], np.int64)
        if not is_compiled():
            self.add_sums(out, lambda *cells: box[:, *(cells - low[:, None])])
        elif out.size:
            self._run(out, box, low, None)

    def add_from_keys(self, out: Floats, keys: Words) -> None:
        """Add to `out` (r, n) each point's weighted sum of normals made from `keys`.

        There is one key for each realization. Each normal is made as it is needed,
        which suits bumps that lie far apart.
        """
        require("keys", keys, WORD, (None,))
        self._require_out(out, keys.size)
        if not is_compiled():
            self.add_sums(out, lambda *cells: normals_at(keys, cells))
        elif out.size:
            self._run(out, None, None, keys)


def ellipse_pairs(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return sqrt(h' inv(M) h) and 1 / sqrt(det M) for all pairs, both (n, m).

    `first` (n, 9) and `second` (9, m) hold the `FEATURES` of the points. h is the lag
    between two points, and M is the mean of their matrices.
    """
    require("first", first, DOUBLE, (None, FEATURES))
    require("second", second, DOUBLE, (FEATURES, None))
    if is_compiled():
        distances, factors = np.empty((2, len(first), second.shape[1]))
        run("ellipse_pairs", distances, factors, first, second)
        return distances, factors
    x, y, z = second[:3, None] - first.T[:3, :, None]
    xx, yx, yy, zx, zy, zz = (second[3:, None] + first.T[3:, :, None]) / 2
    yy = yy - yx * yx / xx
    zy = zy - zx * yx / xx
    zz = zz - zx * zx / xx - zy * zy / yy
    y = y - yx / xx * x
    z = z - zx / xx * x - zy / yy * y
    return np.sqrt(x * x / xx + y * y / yy + z * z / zz), 1 / np.sqrt(xx * yy * zz)

"""The inverse L^-1 of a Cholesky factor, and products with it.

For many targets, a product with L^-1 is several times as fast as a triangular solve.
NumPy's products also let threads run side by side, which SciPy's solves do not.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpstrf, dtrtri

from ...core.mesh import Floats, Ints
from ...core.threads import runs

_ROWS_AT_ONCE = 256
_LEAST_BLOCK = 48
"""Products with narrower blocks of a triangle lose more speed than they save work."""
_MOST_BLOCKS = 6
_NEARLY_SINGULAR = 1e4
"""A factor needs pivots if a variance in it is under this many times the least."""


def pivoted_inverse_root(matrix: Floats, least: float) -> tuple[Ints, Floats]:
    """Return the rows of a covariance `matrix` that are needed, and L^-1 for those.

    A row is not needed if the others leave less than `least` of its variance. The
    matrix may be overwritten.
    """
    if not matrix.diagonal().max(initial=0) > least:
        return np.empty(0, np.intp), np.empty((0, 0))
    factor, failed = dpotrf(matrix.T, lower=True)
    if not failed and factor.diagonal().min() ** 2 > _NEARLY_SINGULAR * least:
        return np.arange(len(matrix)), dtrtri(factor, lower=True, overwrite_c=True)[0]
    factor, order, rank, _ = dpstrf(matrix.T, least, lower=True, overwrite_a=True)
    root = dtrtri(factor[:rank, :rank], lower=True, overwrite_c=True)[0]
    for run in runs(rank, _ROWS_AT_ONCE):  # LAPACK leaves the other triangle as it was.
        root[: run.start, run] = 0
        root[run, run] = np.tril(root[run, run])
    return order[:rank] - 1, root


def whitened(rows: Floats, inverse_root: Floats) -> Floats:
    """Return L^-1 k as a row, for each of the `rows` k. It skips the zeros of L^-1."""
    count = len(inverse_root)
    out = np.empty(rows.shape, rows.dtype)
    blocks = min(max(count // _LEAST_BLOCK, 1), _MOST_BLOCKS)
    for run in runs(count, -(-count // blocks)):
        np.matmul(rows[:, : run.stop], inverse_root[run, : run.stop].T, out[:, run])
    return out

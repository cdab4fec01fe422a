"""Fields of any covariance on a few points, by the matrix decomposition (LU) method.

With C the covariance matrix of the points, and u white noise, the field is

    z = F u,    F F' = C
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...core.mesh import Floats, Mesh
from ...core.noise import Noise
from ...core.sampler import TASK_NODES, deliver
from ...core.threads import run_tasks, runs

Covariance = Callable[[Floats], Floats]
"""Maps lags (dim, n) to covariances (n,)."""


def covariance_matrix(
    covariance: Covariance, first: Floats, second: Floats, workers: int = 1
) -> Floats:
    """Return the covariances (n, m) between points (dim, n) and (dim, m)."""
    matrix = np.empty((first.shape[1], second.shape[1]))

    def fill(run: slice) -> None:
        lags = first[:, run, None] - second[:, None]
        matrix[run] = covariance(lags.reshape(len(lags), -1)).reshape(lags.shape[1:])

    run_tasks(fill, runs(len(matrix), (1 << 16) // max(matrix.shape[1], 1)), workers)
    return matrix


def square_root(matrix: Floats, error: float) -> tuple[Floats, float]:
    """Return F with F F' = matrix, and a bound on the error of any entry of F F'.

    The bound is within `error` if possible. F is the Cholesky factor where that is well
    determined, and else the symmetric root. Neither depends on the signs of
    eigenvectors, which would make the field of a seed depend on the library.
    """
    rounding = 1e-15 * matrix.diagonal().max() * np.sqrt(100 + len(matrix))
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(matrix)
        if (factor.diagonal() ** 2 > 1e-5 * matrix.diagonal()).all():
            return factor, rounding
    values, vectors = np.linalg.eigh(matrix)
    # A plain square root would blow the rounding of tiny eigenvalues up to 1e-8.
    positive = np.maximum(values, 0)
    roots = positive / np.sqrt(positive + error / 4)
    missed = (vectors**2 @ np.abs(roots**2 - values)).max()
    return (vectors * roots) @ vectors.T, missed + 10 * rounding


class DenseSampler:
    """Multiplies white noise by a factor of the covariance matrix of the nodes.

    Nodes that coincide share one row of the factor, and so one value.
    """

    def __init__(
        self, matrix_of: Callable[[Floats], Floats], mesh: Mesh, error: float
    ) -> None:
        """`matrix_of` gives the covariances among points (dim, n)."""
        points, self._index = np.unique(mesh.points(), axis=1, return_inverse=True)
        self._factor, self.error = square_root(matrix_of(points), error)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        def sample_batch(members: slice) -> None:
            white = noise[members].normal(np.arange(len(self._factor)))
            values = white @ self._factor.T
            deliver(
                out[members],
                values[:, self._index].reshape(out[members].shape),
                add=add,
            )

        run_tasks(
            sample_batch, runs(len(out), TASK_NODES // len(self._factor)), workers
        )

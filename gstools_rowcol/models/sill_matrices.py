"""The sill matrices of a coregionalization: their checks, and their square roots.

In the checks, `title` names the matrix in errors, and `largest` holds the greatest size
that each entry can have, sqrt(B_ii B_jj).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.mesh import Floats

_ROUNDING = 3e-7
"""The error allowed in a correlation. A singular matrix in float32 is off by nearly so
much."""
_LEAST_EIGENVALUE = 1e-14
"""An eigenvalue under this share of the largest is rounding error. It is set to 0,
since its root would be as large as 1e-7."""


def in_order_of(given: Any, names: Sequence[str], title: str) -> Any:
    """Return a labelled table or column with its entries in the order of `names`.

    Anything without labels is returned as it is.
    """
    if hasattr(given, "to_pandas") and np.ndim(given) <= 2:
        given = given.to_pandas()
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    for axis, labels in enumerate(given.axes):
        if set(labels) == set(names):
            given = given.take(labels.get_indexer_for(names), axis=axis)
        elif any(isinstance(label, str) for label in labels):
            raise ValueError(
                f"{title} has the labels {list(labels)}, and the variables are "
                f"{list(names)}. Rename them, or give a plain array in that order."
            )
    return given


def read_matrix(given: Any, names: Sequence[str], title: str) -> Floats:
    """Return a copy of a sill matrix, checked to be a covariance matrix."""
    count = len(names)
    given = in_order_of(given, names, title)
    try:
        matrix = np.array(given, np.float64, ndmin=2)
    except (TypeError, ValueError):
        matrix = np.full((count, count), np.nan)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise ValueError(
            f"{title} is {given!r}. Give {count} x {count} finite numbers, with the "
            f"rows and columns in the order {list(names)}."
        )
    if (variances := matrix.diagonal()).min() < 0:
        raise ValueError(
            f"{title} gives {names[int(variances.argmin())]!r} the variance "
            f"{variances.min():g}, so it is not positive semi-definite. Give one >= 0."
        )
    largest = np.outer(np.sqrt(variances), np.sqrt(variances))
    _require_symmetric(matrix, largest, names, title)
    matrix = (matrix + matrix.T) / 2
    _require_semidefinite(matrix, largest, names, title)
    return matrix


def _require_symmetric(
    matrix: Floats, largest: Floats, names: Sequence[str], title: str
) -> None:
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING * largest)[:1]:
        raise ValueError(
            f"{title} is not symmetric: it holds both {matrix[i, j]:.9g} and "
            f"{matrix[j, i]:.9g} for {names[i]!r} and {names[j]!r}. Give the one "
            "cross sill on both sides of the diagonal."
        )


def _require_semidefinite(
    matrix: Floats, largest: Floats, names: Sequence[str], title: str
) -> None:
    """Raise unless positive semi-definite, naming the pair that is most at fault."""
    for i, j in np.argwhere(np.abs(matrix) > (1 + _ROUNDING) * largest)[:1]:
        raise ValueError(
            f"{title} is not positive semi-definite: the cross sill of {names[i]!r} "
            f"and {names[j]!r} is {matrix[i, j]:.9g}, and their own sills allow at "
            f"most {largest[i, j]:.9g} either way. Lower it, or raise theirs."
        )
    correlations = matrix / np.where(largest > 0, largest, 1)
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < -_ROUNDING:
        blame = np.triu(np.outer(vectors[:, 0], vectors[:, 0]) * correlations, 1)
        i, j = np.unravel_index(blame.argmin(), blame.shape)
        raise ValueError(
            f"{title} is not positive semi-definite: no variables have all its "
            f"correlations at once (the least eigenvalue is {values[0]:.2g}). Most at "
            f"fault is that of {names[i]!r} and {names[j]!r}, "
            f"{correlations[i, j]:.4g}. Bring it nearer to 0, or let fit_model find it."
        )


def root_of(matrix: Floats) -> Floats:
    """Return the symmetric square root A, with A A' = `matrix`.

    The variables must be of like size, since tiny eigenvalues are dropped. This root
    depends on no sign of an eigenvector, and changes smoothly with the matrix.
    """
    root = np.zeros(matrix.shape)
    used = np.flatnonzero(matrix.diagonal())
    if used.size:
        values, vectors = np.linalg.eigh(matrix[np.ix_(used, used)])
        sizes = np.sqrt(np.where(values > _LEAST_EIGENVALUE * values[-1], values, 0))
        root[np.ix_(used, used)] = (vectors * sizes) @ vectors.T
    return root

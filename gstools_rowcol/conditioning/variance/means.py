"""Means over any boxes, lines or polygons as the targets of a kriging.

The variance of a mean before any data is sum_i sum_j w_i w_j C(x_i, x_j), over the
points x and the weights w of its quadrature rule. A nugget averages out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.kernel import Kernel
from ...core.mesh import Floats
from ...core.threads import runs
from ..covariances.observation_operator import ObservationOperator
from ..data.supports.quadrature import Quadrature
from ..data.supports.supports import Supports
from ..kriging import Kriging
from .footprints import OwnFootprints
from .targets import Targets

_MOST_POINTS = 4000
"""A target's rule may be finer than a datum's, since no field is drawn on it."""
_ENTRIES_AT_ONCE = 1 << 18


def quadrature_for(operator: ObservationOperator, tol: float) -> Quadrature:
    """Return the quadrature whose rules keep a variance within `tol` of the sill."""
    kernel = replace(operator.kernel, tables_from=0)
    on_the_globe = operator.covariance.on_the_globe
    return Quadrature(kernel, tol * kernel.variance, on_the_globe, _MOST_POINTS)


def mean_covariance(kernel: Kernel, points: Floats, weights: Floats) -> float:
    """Return the variance of the weighted mean of a field at some `points`."""
    places = kernel.places(points)
    return sum(
        float(weights[run] @ kernel.matrix(places[run], places) @ weights)
        for run in runs(weights.size, _ENTRIES_AT_ONCE // weights.size)
    )


def scaled_by_sills(
    kriging: Kriging, variances: Sequence[Sequence[float]], errors: Sequence[float]
) -> tuple[Floats, float]:
    """Add up the structures' `variances` (structure, m), and their rules' `errors`.

    Return the variances (variable, m), and their error as a share of the sill.
    """
    sills = np.einsum("kii->ik", kriging.model.sills)
    # A rule's error is stated for the covariance of two means, and half of it is left.
    error = float(np.nan_to_num(sills @ errors).max()) / 2 / kriging.model.sill
    return sills @ variances, error


def means_as_targets(
    kriging: Kriging, supports: Sequence[Supports], terms: Floats, workers: int
) -> Targets:
    """Return the targets with these `supports`, which has an entry for each structure.

    `terms` are the drift terms, averaged over each target.
    """
    variances = []
    operators = kriging.kept_structures.tabled().operators
    for operator, own in zip(operators, supports, strict=True):
        cuts = own.starts[1:-1]
        rules = zip(
            np.hsplit(own.points, cuts), np.split(own.weights, cuts), strict=True
        )
        variances.append([mean_covariance(operator.kernel, *rule) for rule in rules])
    prior, error = scaled_by_sills(kriging, variances, [x.error for x in supports])
    centres = supports[0].average(supports[0].points.T).T
    footprints = [*map(OwnFootprints, supports)]
    return Targets(kriging, centres, footprints, terms, prior, workers, error=error)

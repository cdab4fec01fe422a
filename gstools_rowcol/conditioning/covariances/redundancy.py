"""Data that others at the same place determine, which conjugate gradients must skip.

A value may be given twice without an error. And under a singular coregionalization, as
with a correlation of 1, some variables at a place determine the others.
"""

import numpy as np
from scipy.sparse import csr_array

from ...core.mesh import Floats
from ..data.numbering import NONE, numbered
from ..data.places import first_at_each_place
from .among_data import DataCovariance

_DETERMINED = 1e-12
"""A variable is determined if the others leave less than this share of its variance."""


def _as_sums(covariance: Floats, present: np.ndarray) -> Floats:
    """Return a matrix whose row i gives variable i from the variables that are needed.

    A variable that is `present` is needed unless the earlier ones determine it. The row
    of a determined one holds its regression on them, and any other row a single 1.
    """
    sums = np.eye(len(present))
    needed = list[int]()
    for variable in np.flatnonzero(present).tolist():
        with_others = covariance[needed, variable]
        weights = np.linalg.solve(covariance[np.ix_(needed, needed)], with_others)
        if covariance[variable, variable] - weights @ with_others > _DETERMINED:
            needed.append(variable)
        else:
            sums[variable] = 0
            sums[variable, needed] = weights
    return sums


def as_sums_of_others(covariance: DataCovariance) -> csr_array:
    """Return a matrix (n, n) that gives each datum as a weighted sum of needed data.

    A datum that is needed itself has a 1 on the diagonal, and a redundant one has a 0.
    """
    model = covariance.model
    variables = covariance.variables
    each = np.arange(covariance.count)
    can_repeat = covariance.measurement == 0
    samples = np.full(each.size, NONE)
    if covariance.samples:
        has_nugget = model.nugget.diagonal()[variables] > 0
        samples = np.where(has_nugget, covariance.samples.of_data, NONE)
        if model.variable_count == 1:  # An inexact datum shares its nugget with none.
            can_repeat &= covariance.samples.is_exact | (samples == NONE)
    signal = covariance.signal
    places = first_at_each_place(signal.marks, signal.kernel.same_place, can_repeat)
    if (places == each).all():
        return csr_array((np.ones(each.size), each, np.arange(each.size + 1)))

    # The data of a group have one support and one sample, so they are entries of the
    # same random vector of all the variables.
    group = numbered(places, samples)[0]
    firsts = numbered(group, variables)[1]
    rows = np.full((group.max() + 1, model.variable_count), NONE)
    rows[group[firsts], variables[firsts]] = firsts
    weights = np.eye(model.variable_count)[variables]
    patterns, examples = numbered(*(rows != NONE).T)
    total = model.sills.sum(axis=0) + model.nugget
    for pattern, example in enumerate(examples):
        own = patterns[group] == pattern
        weights[own] = _as_sums(total, rows[example] != NONE)[variables[own]]
    datum, variable = np.nonzero(weights)
    entries = weights[datum, variable], (datum, rows[group[datum], variable])
    return csr_array(entries, (each.size, each.size))

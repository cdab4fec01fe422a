"""Grouping rows by equal keys, such as the data with one place and one variable."""

import numpy as np

from ...core.mesh import Ints

NONE = -1
"""The number of a row that belongs to no group."""


def numbered(*keys: np.ndarray) -> tuple[Ints, Ints]:
    """Number the distinct tuples of `keys`, in the order in which they first appear.

    Return the number of each row, and the first row of each number.
    """
    order = np.lexsort(keys)
    is_new = np.ones(order.size, bool)
    is_new[1:] = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    firsts = order[is_new]
    numbers = np.empty(order.size, np.intp)
    numbers[order] = firsts.argsort().argsort()[np.cumsum(is_new) - 1]
    return numbers, np.sort(firsts)


def is_repeated(*keys: np.ndarray) -> np.ndarray:
    """Mark each row whose tuple of `keys` has occurred in an earlier row."""
    marks = np.ones(keys[0].size, bool)
    marks[numbered(*keys)[1]] = False
    return marks

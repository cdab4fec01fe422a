"""Which values share a nugget, beside the textbook's cokriging."""

import itertools
import pickle
from functools import reduce

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from dense_cokriging import Datum, at_nodes, conditional, covariances, implied, stacked

import gstools_rowcol as rc

SHAPE = gs.Exponential(dim=1, len_scale=3)
NUGGET = np.array([[0.5, 0.45], [0.45, 0.5]])
MODEL = rc.Coregionalization(["A", "B"], [(SHAPE, [[1, 0.3], [0.3, 1]])], NUGGET)
FIELD = rc.MultiSRF(MODEL, seed=1)
NODES = np.array([[0.5, 2, 3.5]])
WELL = [2], {"A": [1], "B": [-1]}


def datum(variable, x, value, sample, error=0):
    return Datum(variable, np.array([[x]], float), value, error, sample)


def image(middle):
    return {"A": xr.DataArray([0.3, middle, -0.2], {"x": [0, 2, 4]})}, None


EDGES = [datum(0, 0, 0.3, 0), datum(0, 4, -0.2, 0)]
SHARED = [datum(0, 2, 1, "well"), datum(1, 2, -1, "well")]
APART = [datum(0, 2, 1, "a"), datum(1, 2, -1, "b")]
ONLY_A, ONLY_B = ([2], {"A": [1]}), ([2, 9], {"B": [-1, np.nan]})
CASES = {
    "a gap in an image": ([image(np.nan), WELL], EDGES + SHARED),
    "a pixel at the well": ([image(0.7), WELL], [*EDGES, datum(0, 2, 0.7, 0), *SHARED]),
    "a call for each": ([image(np.nan), ONLY_A, ONLY_B], EDGES + SHARED),
    "unknown pairs": (
        [image(0.7), ONLY_A, ONLY_B],
        [*EDGES, datum(0, 2, 0.7, 0), *APART],
    ),
    "an error": (
        [([2], {"A": [3]}, 0.1), ONLY_A, ONLY_B],
        [datum(0, 2, 3, None, 0.1), *SHARED],
    ),
    "the same points again": ([([2], {"A": [3]}), WELL], [datum(0, 2, 3, 0), *SHARED]),
    "two rows": ([([2, 2], {"A": [1, np.nan], "B": [np.nan, -1]})], APART),
    "an empty row": ([({"A": ([2, 2], [np.nan, 1]), "B": ([2], [-1])}, None)], SHARED),
    "a column in each call": (
        [([2, 2], {"A": [3, 1]}), ([2, 2], {"B": [np.nan, -1]})],
        [datum(0, 2, 3, 0), *SHARED],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_order_of_the_calls_does_not_matter(case):
    calls, data = CASES[case]
    mean, covariance = conditional(MODEL, data, at_nodes(MODEL, NODES))
    for order in itertools.permutations(calls):
        field = reduce(lambda field, call: field.condition(*call), order, FIELD)
        field = pickle.loads(pickle.dumps(field))
        np.testing.assert_allclose(
            stacked(field.kriging_mean(NODES))[0], mean, atol=1e-9
        )
        variance = stacked(field.kriging_variance(NODES))[0]
        np.testing.assert_allclose(variance, covariance.diagonal(), atol=1e-9)


def test_an_inexact_value_shares_the_nugget_of_an_exact_one():
    field = FIELD.condition(*WELL, exact={"A": True, "B": False})
    joint = covariances(
        MODEL,
        [datum(0, 2, 1, "field"), datum(1, 2, -1, "field"), *at_nodes(MODEL, NODES)],
    )
    # B's error and B's own nugget at the well are linked only through that of A.
    joint[[1, 6], [6, 1]] += NUGGET[0, 1] ** 2 / NUGGET[0, 0] - NUGGET[1, 1]
    weights = np.linalg.solve(joint[:2, :2], joint[:2, 2:])
    covariance = joint[2:, 2:] - joint[2:, :2] @ weights
    mean = stacked(field.kriging_mean(NODES))[0]
    np.testing.assert_allclose(mean, [1, -1] @ weights, atol=1e-9)
    np.testing.assert_allclose(
        stacked(field.kriging_variance(NODES))[0], covariance.diagonal(), atol=1e-9
    )
    np.testing.assert_allclose(
        implied(field, NODES, "unstructured"), covariance, atol=1e-6
    )
    assert covariance[4, 4] > 0.1 > covariance[1, 1]


def test_a_fit_and_its_check_see_the_same_samples_however_exact():
    points = [np.arange(0, 120, 1.5)]
    truth = FIELD(points, seed=3)
    plain, mixed = (
        FIELD.condition(points, truth, exact=x) for x in (False, {"A": True})
    )
    xr.testing.assert_allclose(mixed.cross_validate(), plain.cross_validate())
    np.testing.assert_allclose(
        *(x.fit_model().model.nugget for x in (plain, mixed)), atol=1e-6
    )

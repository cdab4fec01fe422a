"""Normal scores and declustering."""

import pickle

import gstools as gs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri

import gstools_rowcol as rc

RNG = np.random.default_rng(0)
VALUES = np.r_[np.zeros(20), RNG.lognormal(size=180)]
WEIGHTS = RNG.uniform(0.2, 2, 200)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 30), min_size=2, max_size=40).filter(
        lambda v: len(set(v)) > 1
    ),
    st.sampled_from([(-1, 31), (-np.inf, np.inf)]),
    st.sampled_from([1e-14, 1, 1e6]),
)
def test_any_value_within_the_bounds_comes_back(values, bounds, unit):
    scores = rc.NormalScore(np.multiply(values, unit), bounds=np.multiply(bounds, unit))
    data = unit * np.arange(-1, 31.1, 0.25)
    normal = scores.normalize(data)
    assert (np.diff(normal) > 0).all()
    np.testing.assert_allclose(scores.denormalize(normal), data, atol=1e-6 * unit)


def test_scores_are_the_normal_quantiles_of_the_weighted_ranks():
    scores = rc.NormalScore([5, np.nan, 1, 3], weights=[2, 9, 1, 1])
    np.testing.assert_allclose(
        scores.normalize([1, 3, 5]), ndtri([1 / 8, 3 / 8, 6 / 8]), atol=1e-7
    )
    np.testing.assert_array_equal(scores.denormalize([-9, 9]), [1, 5])


def test_fields_have_the_weighted_histogram_and_its_spike():
    scores = rc.NormalScore(VALUES, WEIGHTS, bounds=(0, 50))
    srf = rc.SRF(gs.Spherical(dim=2, len_scale=0.9), normalizer=scores, seed=1)
    field, shares = srf.structured([range(300)] * 2).values, WEIGHTS / WEIGHTS.sum()
    error = 4 * 0.5 / 300
    assert abs((field == 0).mean() - shares[:20].sum()) < error
    for level in (0.3, 1, 3):
        assert (
            abs((field <= level).mean() - shares[level >= VALUES].sum())
            < error + shares.max() / 2
        )
    assert VALUES.max() < field.max() <= 50


def test_fields_return_the_data_in_both_libraries():
    points, model = RNG.uniform(0, 100, (2, 200)), gs.Exponential(dim=2, len_scale=9)
    scores = pickle.loads(pickle.dumps(rc.NormalScore(pd.Series(VALUES), WEIGHTS)))
    assert scores == rc.NormalScore(VALUES, WEIGHTS) != rc.NormalScore(VALUES)
    ours = rc.SRF(model, normalizer=scores).condition(points, VALUES.astype("f4"))
    np.testing.assert_allclose(ours(points), VALUES, atol=1e-9)
    krige = gs.krige.Simple(
        model, points, VALUES, normalizer=rc.NormalScore, fit_normalizer=True
    )
    np.testing.assert_allclose(krige(points)[0], VALUES, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 1],), "two or more"),
        (([1, np.inf],), "finite"),
        (([1, 2], [1]), "one weight for each"),
        (([1, 2], [1, -1]), "weights >= 0"),
        (([1, 2], None, (0, 1.5)), "must hold the values"),
        (([1, 2], None, 3), "no pair"),
    ],
)
def test_bad_samples(arguments, message):
    with pytest.raises(ValueError, match=message):
        rc.NormalScore(*arguments)


def test_a_value_beyond_the_bounds_is_not_silently_moved():
    with pytest.warns(UserWarning, match="outside the bounds"):
        assert np.isnan(rc.NormalScore([1, 2]).normalize([3.0]))


def test_declustering_gives_a_cluster_the_weight_of_its_area():
    regular = gs.generate_grid([np.arange(5, 200, 10.0)] * 2)
    points = np.c_[regular, RNG.uniform(80, 120, (2, 800)), [np.nan, 0]]
    weights = rc.declustering_weights(points + 5e6)
    np.testing.assert_allclose(weights.cell_size, 10, rtol=0.06)
    assert "convex hull" in weights.cell_size_rule
    assert float(weights.sum()) == pytest.approx(1) and weights[-1] == 0
    # Cells across its edge count for the cluster too: 5 x 5 of 20 x 20.
    assert weights[(np.abs(points - 100) <= 20).all(axis=0)].sum() == pytest.approx(
        0.055, abs=0.015
    )
    even = rc.declustering_weights(regular.astype(int).tolist(), cell_size=10)
    np.testing.assert_allclose(even, 1 / 400)


def test_declustering_refuses_bad_input():
    points = RNG.uniform(size=(2, 9))
    with pytest.raises(ValueError, match="transpose"):
        rc.declustering_weights(points.T)
    with pytest.raises(ValueError, match="cell_size=0"):
        rc.declustering_weights(points, 0)


def test_the_cells_of_a_transect_do_not_depend_on_its_direction():
    along = np.r_[np.arange(0, 1000, 20.0), np.linspace(501, 539, 50)]
    for x, y in ((1, 0), (0.6, 0.8)):
        weights = rc.declustering_weights([5e5 + x * along, 5e6 + y * along])
        np.testing.assert_allclose(weights.cell_size, 20, rtol=0.1)


def test_the_cells_shift_along_each_axis_on_its_own():
    """Two samples share a cell for a share (1 - dx)(1 - dy) of all origins."""
    points = [[0, 0.5, 50], [0, 0.5, 50]]
    weights = rc.declustering_weights(points, cell_size=1, origins=2000)
    assert float(weights[2]) == pytest.approx(0.25 / 2 + 0.75 / 3, abs=1e-3)


def test_a_files_code_for_no_data_is_no_sample():
    coded = xr.DataArray(np.r_[-9999.0, VALUES[20:]], attrs={"_FillValue": -9999.0})
    scores = rc.NormalScore(coded)
    expected = rc.NormalScore(VALUES[20:]).normalize(VALUES[20:])
    np.testing.assert_array_equal(scores.normalize(VALUES[20:]), expected)
    srf = rc.SRF(gs.Exponential(dim=1), normalizer=scores)
    field = srf.condition(np.arange(coded.size), coded)
    np.testing.assert_array_equal(field.krige.cond_val, VALUES[20:])

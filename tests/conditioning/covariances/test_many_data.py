"""Kriging by FFT, against the dense formula."""

import gstools as gs
import numpy as np
import pytest

import gstools_rowcol as rc


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (gs.Exponential(dim=2, len_scale=[9, 4], angles=0.5), (45, 40)),
        (gs.Spherical(dim=2, len_scale=[7, 3], angles=2), (45, 40)),
        (gs.Exponential(len_scale=[6, 4, 2], angles=[1, 2, 3]), (14, 12, 13)),
    ],
    ids=str,
)
def test_many_data_on_the_nodes(model, shape):
    rng = np.random.default_rng(0)
    axes = [500 + 0.5 * np.arange(shape[0]), np.arange(shape[1])[::-1], np.arange(13)]
    axes = axes[: model.dim]
    nodes = gs.generate_grid(axes)
    points = nodes[:, rng.permutation(nodes.shape[1])[:1300]]
    points[1, :3] += [100, 0.5, -45]
    points[1, 3] = -2
    values = rng.normal(size=1300)
    krige = gs.krige.Ordinary(model, points, values, pseudo_inv=False)
    field = rc.CondSRF(krige, seed=1)
    mean = field.kriging_mean(axes, "structured")
    assert type(field._cache.sums.value.sums[0].fast[0][1]).__name__ == "GridSums"
    np.testing.assert_allclose(
        mean.values.ravel(), field.kriging_mean(nodes), atol=1e-9
    )
    some = krige(nodes[:, ::50], return_var=False)
    np.testing.assert_allclose(mean.values.ravel()[::50], some, atol=1e-8)


def test_windows_by_fft():
    rng, axes = np.random.default_rng(0), [np.arange(70), np.arange(60)]
    points = gs.generate_grid(axes)[:, rng.permutation(4200)[:1500]]
    srf = rc.SRF(gs.Exponential(dim=2, len_scale=0.6), generator="RowColumn", seed=1)
    field = srf.condition(points, rng.normal(size=1500))
    eager = field.structured(axes)
    np.testing.assert_allclose(
        field.structured(axes, chunks={"x": 50}), eager, atol=1e-9
    )
    np.testing.assert_allclose(
        field.structured(axes, dtype="float32"), eager, atol=1e-5
    )

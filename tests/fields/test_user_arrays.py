"""Arrays beside a template, and GSTools' transformations of ensembles."""

import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc

MODEL = gs.Gaussian(dim=2, len_scale=3)


def template(rows=4, columns=6):
    coords = {"y": np.arange(rows)[::-1], "x": np.arange(columns)}
    return xr.DataArray(np.zeros((rows, columns)), coords, ("y", "x"))


@pytest.mark.parametrize("columns", [4, 6])
def test_volumes_are_in_the_templates_order(columns):
    grid, srf = template(4, columns), rc.SRF(MODEL, upscaling="coarse_graining", seed=1)
    volumes, plain = grid.where(grid.x < columns - 1, 108.0), srf.structured(grid)
    expected = plain * xr.where(
        volumes > 0, 0.5, 1
    )  # 9 / (9 + 108 / 4) of the variance
    forms = [
        volumes,
        volumes.T.sortby("y"),
        volumes[0],
        volumes.values,
        volumes.values.ravel(),
    ]
    for form in forms + [volumes.values.T] * (columns != 4):
        xr.testing.assert_allclose(srf.structured(grid, point_volumes=form), expected)
    lazy = srf.structured(grid, point_volumes=volumes.values, chunks=3)
    xr.testing.assert_allclose(lazy, expected)
    with pytest.raises(ValueError, match=r"point_volumes has shape \(3,\)"):
        srf.structured(grid, point_volumes=[1, 2, 3])


@pytest.mark.parametrize("columns", [4, 6])
@pytest.mark.parametrize("realizations", [None, range(5, 11, 2)])
@pytest.mark.parametrize("options", [{}, {"generator": "VectorField", "mode_no": 9}])
def test_post_field_takes_a_raw_result(columns, realizations, options):
    trend = (1, 2) if options else lambda x, y: x + 10 * y
    srf = rc.SRF(MODEL, trend=trend, seed=1, **options)
    expected = srf.structured(template(4, columns), realizations=realizations)
    raw = srf(post_process=False, store="raw", realizations=realizations)
    for form in (raw, raw.T.sortby("y"), raw.values, raw.values.ravel(), srf.raw):
        xr.testing.assert_allclose(srf.post_field(form), expected)
    if realizations:
        xr.testing.assert_allclose(srf.post_field(raw[1:]), expected[1:])
    with pytest.raises(ValueError, match="shape of the result"):
        srf.post_field(np.zeros(5))


def test_a_template_cut_from_an_ensemble_is_no_member():
    drawn = rc.SRF(rc.RandomizedUniform(), mixture="randomized")
    cut = drawn.structured(template(), realizations=8).sel(realization=7)
    field = rc.SRF(MODEL).structured(cut.assign_coords(height=2))
    assert set(field.coords) == {"x", "y", "height"}


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("normal_force_moments", {}),
        ("normal_force_moments", {"process": True, "keep_mean": False}),
        ("zinnharvey", {"conn": "low"}),
        ("apply_function", {"function": np.cumsum, "axis": 0}),
    ],
)
@pytest.mark.parametrize("realizations", [None, 3])
def test_gstools_functions_treat_each_member(method, options, realizations):
    trend = (lambda x, y: x) if options.get("process") else None
    srf = rc.SRF(MODEL, mean=2, trend=trend, seed=1)
    field = srf.structured(template(5, 5), realizations=realizations)
    before = field.copy()
    result = getattr(gs.transform, method)(srf, store="new", **options)
    xr.testing.assert_identical(field, before)
    stock = gs.SRF(MODEL, mean=2, trend=trend)
    stock.set_pos(srf.pos, "structured")
    for given, ours in zip(
        srf.field.reshape(-1, 5, 5), result.values.reshape(-1, 5, 5), strict=True
    ):
        stock.post_field(given.copy(), process=False)
        np.testing.assert_allclose(
            ours.T, getattr(gs.transform, method)(stock, **options)
        )


def test_box_cox_warns_once_with_the_count():
    srf = rc.SRF(MODEL, normalizer=gs.normalizer.BoxCox(lmbda=0.5), seed=1)
    with pytest.warns(UserWarning) as caught:
        members = srf.structured([range(128)] * 2, realizations=100)
    lost = int((srf(post_process=False, realizations=100) <= -2).sum())
    assert len(caught) == 1
    assert str(caught[0].message).startswith(f"{lost:,} of {members.size:,} cells")
    assert members.isnull().sum() == lost
    with pytest.warns(UserWarning, match="cut off.*100 times") as caught:
        srf.transform("boxcox", lmbda=1)
    assert len(caught) == 1

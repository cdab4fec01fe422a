"""GSTools' generators, and users' own, behave as they do under gs.SRF."""

import pickle
from unittest import mock

import gstools as gs
import numpy as np
import pytest
import xarray as xr
from gstools.field.generator import RandMeth

import gstools_rowcol as rc

MODEL = gs.Gaussian(dim=2, len_scale=9, nugget=0.5)
POINTS = np.random.default_rng(0).uniform(0, 50, (2, 2000))


class Own(RandMeth):
    def __init__(self, model, **options):
        super().__init__(model, **options)


def test_the_modes_are_drawn_once():
    srf = rc.SRF(gs.Gaussian(dim=3), generator="VectorField", seed=1, mode_no=9)
    srf([[0], [0], [0]])
    with mock.patch.object(RandMeth, "reset_seed", side_effect=AssertionError):
        assert srf([[1], [2], [3]], seed=1).shape == (3, 1)


@pytest.mark.parametrize("generator", ["RandMeth", Own])
def test_later_settings_hold(generator):
    ours, stock = (
        kind(MODEL, generator=generator, seed=300) for kind in (rc.SRF, gs.SRF)
    )
    for srf in (ours, stock):
        srf.generator.mode_no = 7
    np.testing.assert_allclose(ours(POINTS), stock(POINTS))
    for srf in (ours, stock):
        srf.model = gs.Gaussian(dim=2, len_scale=4)
    members = ours(realizations=2)
    np.testing.assert_allclose(members[0], stock())
    xr.testing.assert_identical(
        pickle.loads(pickle.dumps(ours))(realizations=2), members
    )
    xr.testing.assert_allclose(ours(realizations=2, chunks={"realization": 1}), members)


@pytest.mark.parametrize("period", [150, 100, [70, 33.3]])
def test_fourier(period):
    options = {"generator": "Fourier", "period": period, "mode_no": 30, "seed": 1}
    ours, stock = rc.SRF(MODEL, **options), gs.SRF(MODEL, **options)
    assert ours.generator.mode_no == stock.generator.mode_no
    np.testing.assert_allclose(ours(POINTS, realizations=2)[0], stock(POINTS))
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ours))(), ours())


@pytest.mark.parametrize("generator", ["RandMeth", "VectorField"])
def test_the_nugget_is_new_on_other_points(generator):
    model = gs.Gaussian(dim=2, var=1e-6, nugget=1)
    srf = rc.SRF(model, generator=generator, seed=1, mode_no=9)
    first, other = srf(POINTS, realizations=2), srf(POINTS + 77, realizations=2)
    rows = np.reshape([first, other], (-1, 2000))
    assert np.abs(np.cov(rows) - np.eye(len(rows))).max() < 4.5 * (2 / 2000) ** 0.5
    xr.testing.assert_identical(srf(POINTS, realizations=2), first)
    lazy = srf(POINTS + 77, realizations=2, chunks={"realization": 1})
    xr.testing.assert_allclose(lazy, other)

"""Sums whose terms keep their own geometry."""

import pickle

import gstools as gs
import numpy as np
import pytest
from support import (
    assert_ensemble_covariance,
    assert_exact,
    dense_covariance,
    linear_map,
)

import gstools_rowcol as rc

SHORT = gs.Exponential(dim=2, var=0.3, len_scale=[1.5, 3])
TILTED = gs.Gaussian(dim=2, var=0.7, len_scale=[9, 3], angles=0.6)
AXES = [np.arange(7.0), np.arange(6.0)[::-1]]
POINTS = np.random.default_rng(0).uniform(0, 8, (2, 25))


def test_the_covariance_is_the_sum_of_the_terms():
    model = rc.Nested(SHORT, TILTED, nugget=0.1)
    lags = np.c_[[0, 0], POINTS]
    expected = SHORT.cov_spatial(lags) + TILTED.cov_spatial(lags)
    np.testing.assert_allclose(model.cov_spatial(lags), expected)
    np.testing.assert_allclose(model.vario_spatial(lags), 1.1 - expected)
    np.testing.assert_allclose(model.cov_axis([2.0], 1), model.cov_spatial([[0], [2]]))
    assert len(model + SHORT) == len(rc.Nested(model, SHORT)) == 3
    assert len(model.plot().lines) == 2


@pytest.mark.parametrize(
    ("terms", "generator", "pos", "mesh_type", "tol"),
    [
        ((SHORT, TILTED), "auto", AXES, "structured", 1e-4),
        ((SHORT, TILTED), "auto", POINTS, "unstructured", 1e-8),
        ((SHORT, TILTED), "RowColumn", AXES, "structured", 1e-4),
        ((SHORT, TILTED), "RowColumn", POINTS[:, :8], "unstructured", 1e-4),
        (
            (rc.Spherical(len_scale=3), TILTED),
            "CirculantEmbedding",
            AXES,
            "structured",
            1e-8,
        ),
        (
            (gs.Gaussian(dim=2, len_scale=2), TILTED),
            "auto",
            POINTS,
            "unstructured",
            1e-8,
        ),
        (
            (gs.JBessel(dim=2, len_scale=[2, 1], nu=1), TILTED),
            "auto",
            AXES,
            "structured",
            1e-8,
        ),
    ],
)
def test_fields_are_exact(terms, generator, pos, mesh_type, tol):
    assert_exact(rc.SRF(rc.Nested(*terms), generator=generator), pos, mesh_type, tol)


def test_a_period_wraps_every_term():
    model = rc.Nested(
        rc.Spherical(len_scale=2), rc.Spherical(len_scale=[3, 2], angles=1)
    )
    srf = rc.SRF(model, period=8)
    factor = linear_map(lambda n: srf.structured([range(8)] * 2, realizations=n))
    lags = (gs.generate_grid([range(8)] * 2) + 4) % 8 - 4
    np.testing.assert_allclose(
        factor[:, 0] @ factor, model.cov_spatial(lags), atol=1e-8
    )


def test_large_meshes_chunks_and_facies():
    model = rc.Nested(SHORT, TILTED)
    srf, axes = rc.SRF(model, generator="RowColumn", seed=1), [range(60), range(50)]
    np.testing.assert_allclose(
        srf.structured(axes, chunks=25), srf.structured(axes), atol=1e-9
    )
    many = rc.SRF(model)(np.random.default_rng(0).uniform(0, 200, (2, 9000)))
    assert many.generator == "RowColumn"
    assert rc.SRF(model).polar(range(70), 64).covariance_error <= 1e-4
    labels = np.array(["a", "b", "c"])[(POINTS[0] // 3).astype(int)]
    facies = rc.SequentialIndicator(
        model,
        forbidden=[("a", "c")],
        cond_pos=5 * POINTS.round(),
        cond_val=labels,
        conflicts="nearest",
    )
    assert np.abs(np.diff(facies.structured(axes), axis=0)).max() == 1


@pytest.mark.parametrize(
    "use",
    [
        lambda m: m.variogram(1.0),
        lambda m: m.spectrum(1.0),
        lambda m: m.fit_variogram([1, 2], [1, 2]),
        lambda m: gs.krige.Simple(m, [[0], [0]], [1]),
        lambda m: gs.SRF(m)(POINTS),
        lambda m: rc.SRF(m, generator="RandMeth")(POINTS),
    ],
)
def test_radial_routes_are_refused(use):
    with pytest.raises(ValueError, match="no function of distance"):
        use(rc.Nested(SHORT, TILTED))


def test_bad_terms_and_settings():
    with pytest.raises(ValueError, match="same dim"):
        rc.Nested(SHORT, gs.Gaussian())
    with pytest.raises(ValueError, match="functions of distance"):
        rc.Nested(SHORT, rc.OrnsteinUhlenbeck())
    with pytest.raises(TypeError, match="one or more"):
        rc.Nested([SHORT, TILTED])
    with pytest.raises(ValueError, match=r"model\[0\].angles"):
        rc.Nested(SHORT, TILTED).angles = 1


def test_a_changed_term_is_followed_recorded_and_pickled():
    srf = rc.SRF(rc.Nested(SHORT, TILTED, nugget=0.1), seed=1)
    before = srf.structured(AXES)
    srf.model[1].angles = 2.0
    after = srf.structured(AXES)
    assert not np.allclose(before, after)
    rebuilt = eval(after.model, {**vars(gs), **vars(rc)})
    np.testing.assert_array_equal(rc.SRF(rebuilt, seed=1).structured(AXES), after)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(srf))(), after)


class Stretched(gs.Exponential):
    def isometrize(self, pos):
        return super().isometrize(pos) * np.array([[4.0], [1.0]])


class Boxed(gs.Exponential):
    def cov_spatial(self, pos):
        return self.covariance(np.abs(self.isometrize(pos)).sum(axis=0))


@pytest.mark.parametrize("kind", [Stretched, Boxed])
@pytest.mark.parametrize(
    "generator",
    ["RowColumn", "CirculantEmbedding", "InterpolatedEmbedding", "DenseFactor"],
)
def test_a_stock_sum_reads_only_the_correlation_of_a_users_term(kind, generator):
    model = kind(dim=2, len_scale=[4, 2]) + gs.Gaussian(dim=2, var=0.01, anis=0.5)
    axes = [np.arange(12.0), np.arange(6.0)]
    members = rc.SRF(model, generator=generator, seed=1).structured(
        axes, realizations=4000
    )
    assert_ensemble_covariance(members, dense_covariance(model, axes))

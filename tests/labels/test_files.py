"""Every kind of result survives every file format."""

import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc

AXES = [np.arange(7.0), np.arange(5.0)[::-1]]
DATA = [[1, 4.5, 6], [0, 2, 3.3]]
ROUGH = gs.Exponential(dim=2, len_scale=3)


def conditioned():
    return rc.SRF(ROUGH, seed=2**80).condition(DATA, [1, 2, 0])


def facies(**options):
    field = rc.SequentialIndicator(
        ROUGH, {"grès": 0.5, "1e3": 0.5}, cond_pos=DATA, cond_val=["grès", "1e3", "1e3"]
    )
    return field, field.structured(AXES, realizations=3, **options)


RESULTS = {
    "field": lambda: rc.SRF(rc.RandomizedExponential(), seed=1).structured(
        AXES, dtype="f4"
    ),
    "randomized": lambda: rc.SRF(rc.RandomizedUniform(), mixture="randomized")(
        DATA, realizations=2
    ),
    "vector": lambda: rc.SRF(ROUGH, generator="VectorField", mode_no=9)(DATA),
    "polar": lambda: rc.SRF(ROUGH).polar([0, 1], 4),
    "series": lambda: rc.SRF(ROUGH, order=3)(DATA),
    "conditioned": lambda: conditioned().structured(AXES, realizations=2),
    "lazy": lambda: conditioned().structured(AXES, chunks=4),
    "kriging mean": lambda: conditioned().kriging_mean(DATA),
    "kriging variance": lambda: conditioned().kriging_variance(AXES, "structured"),
    "facies": lambda: facies()[1],
    "masked facies": lambda: facies(mask=np.add.outer(*AXES) < 9)[1],
    "labels": lambda: rc.SequentialIndicator.labels(facies()[1]),
    "probabilities": lambda: rc.SequentialIndicator.probabilities(facies()[1]),
    "indicator covariance": lambda: facies()[0].indicator_covariance([0, 1]),
    "coefficients": lambda: rc.spectral_coefficients(ROUGH, [0, 1], 3),
}


@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_round_trip(kind, tmp_path):
    result = RESULTS[kind]()
    assert all(np.isfinite(v) for v in result.attrs.values() if isinstance(v, float))
    for engine in ("scipy", "netcdf4", "h5netcdf", "zarr"):
        path = tmp_path / engine
        result.to_zarr(path) if engine == "zarr" else result.to_netcdf(
            path, engine=engine
        )
        stored = xr.load_dataarray(path, engine=engine, mask_and_scale=False)
        xr.testing.assert_equal(stored, result)
        for name, value in result.attrs.items():
            np.testing.assert_array_equal(stored.attrs[name], value)


def test_an_infinite_argument_is_source_text():
    model = rc.RandomizedExponential()
    assert eval(rc.SRF(model)(DATA).model, vars(rc).copy()) == model

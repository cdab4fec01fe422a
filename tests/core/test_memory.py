"""Memory may refuse a job, at once and with its size. It never changes its values."""

import subprocess
import sys

import geopandas
import gstools as gs
import numpy as np
import pytest
import shapely
import xarray as xr

import gstools_rowcol as rc
from gstools_rowcol.conditioning.kriging import Kriging
from gstools_rowcol.conditioning.solvers import choice
from gstools_rowcol.core import machine


@pytest.fixture
def limit(monkeypatch):
    return lambda size: monkeypatch.setattr(machine, "_physical_memory", lambda: size)


def frail_data():
    points = np.random.default_rng(0).uniform(0, 40, (2, 500))
    srf = rc.SRF(gs.Matern(dim=2, nu=1.5, len_scale=60), seed=1)
    field = srf.condition(points, np.sin(points[0] / 20))
    return field.structured([range(20)] * 2)


def wide_padding():
    model = gs.Stable(dim=2, len_scale=60, alpha=0.7) + gs.Cubic(dim=2, len_scale=300)
    srf = rc.SRF(model, generator="CirculantEmbedding", seed=1)
    return srf.structured([range(40)] * 2)


@pytest.mark.parametrize("job", [frail_data, wide_padding])
def test_a_smaller_machine_gives_the_same_values_or_refuses(job, limit, monkeypatch):
    monkeypatch.setattr(choice, "MANY_DATA", 0)
    monkeypatch.setattr(choice, "dense_bytes", lambda count: 2e9)
    expected, refused = job(), 0
    for size in np.geomspace(4e9, 1e5, 8):
        limit(size)
        try:
            xr.testing.assert_identical(job(), expected)
        except MemoryError as error:
            assert "GB, and the limit" in str(error)
            refused += 1
    assert 0 < refused < 8


MODEL = gs.Exponential(dim=2, len_scale=10)
SRF, GRID = rc.SRF(MODEL), [range(20)] * 2
SITES = np.random.default_rng(0).uniform(0, 1e4, (2, 100_000))
VALUES = np.sin(SITES[0])


def several(count):
    return rc.MultiSRF(rc.Coregionalization([*map(str, range(count))], [MODEL]))


def squares():
    shapes = geopandas.GeoSeries(shapely.box(*SITES, *(SITES + 50)))
    return SRF.condition(shapes, VALUES).structured(GRID)


def bent_boxes():
    srf = rc.SRF(rc.Nonstationary(MODEL, var=lambda x, y: 1 + 0 * x))
    return srf.condition(SITES, VALUES, support=(50, 50)).structured(GRID)


def cells():
    image = xr.DataArray(np.ones((2, 2)), {"x": [2e3, 7e3], "y": [2e3, 7e3]})
    return SRF.condition(image, support="cell").structured([range(10_000)] * 2)


TOO_LARGE = {
    "100,000 bounds": lambda: SRF.condition(SITES, upper=0).structured(GRID),
    "among 100,000 data": lambda: SRF.condition(
        SITES, lower=0, upper=1, drift="linear"
    ).structured(GRID),
    "10,000,000,000 realizations": lambda: SRF.structured(
        GRID, realizations=10**10, chunks="auto"
    ),
    "200,000 bounds": lambda: several(2).condition(SITES, upper=0).structured(GRID),
    "100,000 supports over 44,100,000": lambda: SRF.condition(
        SITES, VALUES, support=(50, 50)
    ).structured(GRID),
    "100,000 supports over .* points": squares,
    "100,000 supports": bent_boxes,
    "100,000,000 nodes": cells,
    "10,000,000,000 numbers": lambda: SRF.structured([range(10**10), range(2)]),
    "100,000,000,000,000,000,000 numbers": lambda: SRF([range(10**20)] * 2),
    "10,000,000,000 numbers for radii": lambda: SRF.polar(range(10**10), 4),
    "1,000,000,000,000 numbers": lambda: SRF(np.broadcast_to(0.0, (2, 10**12 // 2))),
    "20,000 variables": lambda: several(20_000),
    "200 variables from": lambda: (
        several(200)
        .condition(SITES[:, :1000], np.tile(VALUES[:1000], (200, 1)))
        .structured(GRID)
    ),
    "sills of 100 variables": lambda: (
        several(100).condition(SITES[:, :9], np.tile(VALUES[:9], (100, 1))).fit_model()
    ),
}


@pytest.mark.parametrize("size", TOO_LARGE)
def test_a_job_is_refused_from_its_counts_before_any_kriging(size, limit, monkeypatch):
    limit(6e9)
    monkeypatch.delattr(Kriging, "blas_threads")  # Each kriging starts with it.
    with pytest.raises(
        MemoryError, match=rf"{size}.* needs [\d,.]+ GB, .* 5.4 GB\. \w"
    ):
        TOO_LARGE[size]()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_limits_of_the_process_count(kind):
    code = f"""
import resource, gstools_rowcol as rc
srf = rc.SRF(rc.RotatedGaussian(len_scale=9), workers=1)
srf.structured([range(500)] * 2)
resource.setrlimit(resource.{kind}, (6 * 10**9, 6 * 10**9))
srf.structured([range(27_000)] * 2)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs 5.8 GB, and the limit" in done.stderr.splitlines()[-1]

"""Memory may refuse a job, at once and with its size. It never changes its values."""

import gstools as gs
import numpy as np
import pytest
import xarray as xr

import gstools_rowcol as rc
from gstools_rowcol.conditioning import design
from gstools_rowcol.core import memory


@pytest.fixture
def limit(monkeypatch):
    return lambda size: monkeypatch.setattr(memory, "memory_limit", lambda: size)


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
    monkeypatch.setattr(design, "MANY_DATA", 0)
    monkeypatch.setattr(design.Design, "dense_bytes", 2e9)
    expected, refused = job(), 0
    for size in np.geomspace(4e9, 1e5, 8):
        limit(size)
        try:
            xr.testing.assert_identical(job(), expected)
        except MemoryError as error:
            assert "GB, and the limit" in str(error)
            refused += 1
    assert 0 < refused < 8

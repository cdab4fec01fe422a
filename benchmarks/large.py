"""A field larger than memory, reduced and written chunk by chunk."""

import tempfile
import time
import warnings
from collections.abc import Iterator

import dask
import numpy as np
import xarray as xr
from harness import Row, peak_megabytes, per_node, seconds
from peers import unit_axes

import gstools_rowcol as rc


def field(side: int, chunks: int | None) -> xr.DataArray:
    model = rc.RotatedGaussian(len_scale=[40, 15], angles=0.5)
    return rc.SRF(model, seed=1).structured(unit_axes([side] * 2), chunks=chunks)


def moments(side: int, chunks: int | None) -> None:
    values = field(side, chunks)
    mean, variance = dask.compute(values.mean(skipna=False), values.var(skipna=False))
    if abs(mean) > 0.1 or abs(variance - 1) > 0.1:
        raise RuntimeError(
            f"The mean is {mean.item()}, and the variance {variance.item()}"
        )


def zarr_row() -> Row:
    side = 8192
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        start = time.perf_counter()
        field(side, 2048).to_zarr(f"{folder}/lazy")
        middle = time.perf_counter()
        (eager := field(side, None)).to_zarr(f"{folder}/eager")
        end = time.perf_counter()
        stored = xr.open_dataarray(f"{folder}/lazy", engine="zarr")
        np.testing.assert_allclose(stored, eager, rtol=0, atol=1e-12)
    ours, peer = (1e9 * t / side**2 for t in (middle - start, end - middle))
    return Row(
        "Chunks to Zarr, 8192 x 8192, read back equal", ours, "ours, in memory", peer
    )


def rows() -> Iterator[Row]:
    side, case = 60_000, "Mean and variance in chunks, 60,000 x 60,000"
    lazy = per_node(lambda: moments(side, 2048), side**2)
    in_memory = per_node(lambda: moments(8192, None), 8192**2)
    yield Row(case, lazy, "ours, 8192 x 8192 in memory", in_memory)
    peak = peak_megabytes(lambda: moments(side, 2048))
    yield Row(f"{case}: peak memory", peak, "the field", side**2 * 8e-6, "MB")
    window = seconds(lambda: field(200_000, 4096)[4000:4512, 4000:4512].compute())
    alone = seconds(lambda: field(512, None))
    case = "512 x 512 from four chunks of 200,000 x 200,000"
    yield Row(case, window, "ours, that window alone", alone, "s")
    yield zarr_row()

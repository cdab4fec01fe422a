"""Rows and columns for the Gaussian model."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import geone
import gstools as gs
import numpy as np
import scipy.linalg
from harness import Row, beside_twins, peak_megabytes, per_node
from peers import (
    GAUSSIAN_RANGE,
    gaussianfft_time,
    gstools_time,
    unit_axes,
    white_noise_time,
)

import gstools_rowcol as rc

ANGLES = [0.5, 0.3, 0.2]
LARGE = (2048, 2048)


def model_of(len_scale: Sequence[float]) -> rc.RotatedGaussian:
    return rc.RotatedGaussian(len(len_scale), len_scale=len_scale, angles=ANGLES)


def field(
    len_scale: Sequence[float],
    shape: Sequence[int],
    count: int | None = None,
    **options: object,
) -> object:
    srf = rc.SRF(model_of(len_scale), seed=1, **options)
    return srf.structured(unit_axes(shape), realizations=count)


def our_time(
    len_scale: Sequence[float], shape: Sequence[int], count: int | None = None
) -> float:
    return per_node(
        partial(field, len_scale, shape, count), math.prod(shape) * (count or 1)
    )


def geone_field(len_scale: Sequence[float], shape: Sequence[int]) -> object:
    ranges = [GAUSSIAN_RANGE * length for length in len_scale]
    model = geone.covModel.CovModel2D(
        [("gaussian", {"w": 1.0, "r": ranges})], alpha=-math.degrees(ANGLES[0])
    )
    return geone.grf.grf2D(model, shape, verbose=0)


def cholesky_fields(
    len_scale: Sequence[float], shape: Sequence[int], count: int
) -> object:
    model = model_of(len_scale)
    points = model.isometrize(gs.generate_grid(unit_axes(shape))).T
    covariance = model.covariance(scipy.spatial.distance.cdist(points, points))
    covariance[np.diag_indices_from(covariance)] += 1e-8  # It fails without.
    factor = scipy.linalg.cholesky(covariance, lower=True, overwrite_a=True)
    return factor @ np.random.default_rng(1).standard_normal((len(factor), count))


def rows() -> Iterator[Row]:
    for len_scale, shape, count in [
        ([40, 15], LARGE, None),
        ([10, 4], LARGE, None),
        ([30, 15, 8], (256, 256, 64), None),
        ([15, 8], (64, 64), 1000),
        ([15, 8], (64, 64), None),
        ([20], (1 << 20,), None),
    ]:
        sizes = " x ".join(map(str, shape))
        case = f"Gaussian {len_scale}, {sizes}" + (f", {count} times" if count else "")
        ours = our_time(len_scale, shape, count)
        ranges = [GAUSSIAN_RANGE * length for length in len_scale]
        theirs = gaussianfft_time("gaussian", ranges, ANGLES[0], shape, count or 1)
        yield Row(case, ours, "gaussianfft", theirs)
        if len_scale in ([40, 15], [30, 15, 8]):
            yield beside_twins(case, ours, partial(our_time, len_scale, shape))
        if shape == (64, 64):
            dense = partial(cholesky_fields, len_scale, shape, count or 1)
            yield Row(
                case, ours, "dense Cholesky", per_node(dense, 4096 * (count or 1))
            )
        if len_scale == [40, 15]:
            yield from headline_rows(case, ours)

    points = np.random.default_rng(0).uniform(0, 1000, (2, 100_000))
    ours, theirs = (
        per_node(lambda kind=kind: kind(model_of([40, 15]), seed=1)(points), 100_000)
        for kind in (rc.SRF, gs.SRF)
    )
    yield Row("Gaussian [40, 15], 100,000 points", ours, "gs.SRF", theirs)


def headline_rows(case: str, ours: float) -> Iterator[Row]:
    len_scale, nodes = [40, 15], math.prod(LARGE)
    yield Row(case, ours, "standard_normal", white_noise_time(LARGE))
    yield Row(
        case, ours, "geone", per_node(partial(geone_field, len_scale, LARGE), nodes)
    )
    yield Row(
        case, ours, "gs.SRF, 128 x 128", gstools_time(model_of(len_scale), (128, 128))
    )
    yield Row(
        case,
        ours,
        "gstools-core, 128 x 128",
        gstools_time(model_of(len_scale), (128, 128), core=True),
    )
    single = per_node(partial(field, len_scale, LARGE, dtype="float32"), nodes)
    yield Row(f"{case}, float32", single, "ours, float64", ours)
    alone = per_node(partial(field, len_scale, LARGE, workers=1), nodes)
    yield Row(case, ours, "ours, one thread", alone)
    peak = peak_megabytes(partial(field, len_scale, LARGE))
    yield Row(f"{case}: peak memory", peak, "the output", nodes * 8 / 1e6, "MB")
    case, shape = f"Gaussian {len_scale}, 6476 x 6476", (6476, 6476)
    tenfold = our_time(len_scale, shape)
    yield Row(case, tenfold, "ours, 2048 x 2048", ours)
    alone = per_node(partial(field, len_scale, shape, workers=1), math.prod(shape))
    yield Row(case, tenfold, "ours, one thread", alone)

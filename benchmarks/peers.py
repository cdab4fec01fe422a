"""The same fields from other libraries, set-up included."""

import math
from collections.abc import Sequence
from unittest import mock

import gaussianfft
import gstools as gs
import numpy as np
from harness import per_node

GAUSSIAN_RANGE = 1.954  # gaussianfft's range, in GSTools length scales.


def unit_axes(shape: Sequence[int]) -> list[np.ndarray]:
    return [np.arange(float(count)) for count in shape]


def gaussianfft_time(
    kind: str,
    ranges: Sequence[float],
    angle: float,
    shape: Sequence[int],
    count: int = 1,
) -> float:
    def job() -> None:
        names = ("main_range", "perp_range", "depth_range")
        options = dict(zip(names, ranges, strict=False))
        variogram = gaussianfft.variogram(kind, azimuth=math.degrees(angle), **options)
        grid = [value for nodes in shape for value in (nodes, 1.0)]
        for _ in range(count):
            gaussianfft.simulate(variogram, *grid)

    return per_node(job, count * math.prod(shape))


def white_noise_time(shape: Sequence[int]) -> float:
    return per_node(
        lambda: np.random.default_rng().standard_normal(shape), math.prod(shape)
    )


def gstools_time(model: gs.CovModel, shape: Sequence[int], core: bool = False) -> float:
    axes = unit_axes(shape)
    with mock.patch.object(gs.config, "USE_GSTOOLS_CORE", core):
        return per_node(
            lambda: gs.SRF(model, seed=1).structured(axes), math.prod(shape)
        )

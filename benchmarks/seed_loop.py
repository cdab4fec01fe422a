"""A loop over seeds on a small grid, which is how GSTools' users make ensembles."""

from collections.abc import Iterator
from functools import partial

import gstools as gs
from harness import Row, per_node
from peers import GAUSSIAN_RANGE, gaussianfft_time, unit_axes

import gstools_rowcol as rc

SHAPE, CALLS, ANGLE = (64, 64), 200, 0.5


def loop(kind: type) -> None:
    srf, axes = rc.SRF(kind(dim=2, len_scale=[15, 8], angles=ANGLE)), unit_axes(SHAPE)
    for seed in range(CALLS):
        srf.structured(axes, seed=seed)


def rows() -> Iterator[Row]:
    for kind, unit in ((gs.Exponential, 3), (gs.Gaussian, GAUSSIAN_RANGE)):
        name = kind.__name__
        ours = per_node(partial(loop, kind), CALLS * 64 * 64)
        theirs = gaussianfft_time(
            name.lower(), [15 * unit, 8 * unit], ANGLE, SHAPE, CALLS
        )
        yield Row(
            f"{name} [15, 8], 64 x 64, a loop over {CALLS} seeds",
            ours,
            "gaussianfft",
            theirs,
        )

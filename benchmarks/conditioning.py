"""Conditional simulation beside geone and GSTools, and its memory on large grids."""

import math
from collections.abc import Iterator, Sequence

import geone
import gstools as gs
import numpy as np
from harness import Row, peak_megabytes, per_node
from peers import unit_axes

import gstools_rowcol as rc

MEMBERS = 100


def observed(
    shape: Sequence[int], count: int
) -> tuple[gs.CovModel, np.ndarray, np.ndarray]:
    model = gs.Exponential(dim=len(shape), len_scale=20)
    points = (
        np.random.default_rng(0)
        .uniform(0, np.subtract(shape, 1), (count, len(shape)))
        .T
    )
    return model, points, rc.SRF(model, seed=0)(points).values


def rows() -> Iterator[Row]:
    shape = (256, 256)
    data, axes, nodes = observed(shape, 500), unit_axes(shape), math.prod(shape)

    def ours() -> object:
        krige = gs.krige.Simple(*data)
        return rc.CondSRF(krige, seed=1).structured(axes, realizations=MEMBERS)

    def with_geone() -> object:
        model = geone.covModel.CovModel2D(
            [("exponential", {"w": 1.0, "r": [60.0] * 2})]
        )
        return geone.grf.grf2D(
            model,
            shape,
            (1.0, 1.0),
            (-0.5, -0.5),
            x=data[1].T,
            v=data[2],
            mean=0.0,
            nreal=MEMBERS,
            verbose=0,
        )

    def with_gstools() -> float:
        """Kriging is done once and reused, so time the first and a further field."""
        field = gs.CondSRF(gs.krige.Simple(*data), seed=1)
        first = per_node(lambda: field.structured(axes), nodes)
        further = per_node(lambda: field.structured(axes, seed=None), nodes)
        return (first + (MEMBERS - 1) * further) / MEMBERS

    case = "Exponential [20], 256 x 256, 500 data, 100 times"
    time = per_node(ours, nodes * MEMBERS)
    yield Row(case, time, "geone", per_node(with_geone, nodes * MEMBERS))
    yield Row(case, time, "gs.CondSRF, scaled from 2", with_gstools())

    for large in ((1000, 1000), (100, 100, 50)):
        field = rc.CondSRF(gs.krige.Simple(*observed(large, 2000)), seed=1)
        peak = peak_megabytes(lambda f=field, s=large: f.structured(unit_axes(s)))
        case = (
            f"Exponential [20], {' x '.join(map(str, large))}, 2,000 data: peak memory"
        )
        yield Row(case, peak, "data x nodes", math.prod(large) * 2000 * 8e-6, "MB")

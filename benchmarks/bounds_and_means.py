"""Dry gauges and cell means, beside as many values at points."""

from collections.abc import Iterator

import geone
import gstools as gs
import numpy as np
from harness import Row, seconds
from peers import unit_axes

import gstools_rowcol as rc

MODEL = gs.Exponential(dim=2, len_scale=25)


def scattered(count: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    points = np.random.default_rng(0).uniform(0, side - 1, (2, count))
    return points, rc.SRF(MODEL, seed=0)(points).values


def simulation(side: int, members: int, *data: object, **options: object) -> float:
    def job() -> object:
        field = rc.SRF(MODEL, seed=1).condition(*data, **options)
        return field.structured(unit_axes([side] * 2), realizations=members)

    return seconds(job)


def dry_gauges() -> Iterator[Row]:
    points, values = scattered(3000, 500)
    limit = np.quantile(values, 2 / 3)
    wet = values > limit

    def with_geone() -> object:
        return geone.geosclassicinterface.simulate(
            geone.covModel.CovModel2D([("exponential", {"w": 1.0, "r": [75.0] * 2})]),
            (500, 500),
            (1.0, 1.0),
            (-0.5, -0.5),
            x=points.T[wet],
            v=values[wet],
            x_ineq=points.T[~wet],
            v_ineq_max=np.full(np.count_nonzero(~wet), limit),
            method="simple_kriging",
            mean=0.0,
            nneighborMax=24,
            nproc=1,
            nthreads_per_proc=2,
            verbose=0,
        )

    case = "Exponential [25], 500 x 500, 3,000 gauges, two thirds dry, 10 times"
    ours = simulation(500, 10, points, np.where(wet, values, np.nan), upper=limit)
    yield Row(case, ours, "ours, all values", simulation(500, 10, points, values), "s")
    peer = 10 * seconds(with_geone)
    yield Row(case, ours, "geone, 24 neighbours, scaled from 1", peer, "s")


def rows() -> Iterator[Row]:
    yield from dry_gauges()
    fine = rc.SRF(MODEL, seed=0).structured(unit_axes([1000] * 2))
    ours = simulation(1000, 1, fine.coarsen(x=10, y=10).mean(), support="cell")
    peer = simulation(1000, 1, *scattered(10_000, 1000))
    case = "Exponential [25], 1000 x 1000, 100 x 100 cell means"
    yield Row(case, ours, "ours, 10,000 points", peer, "s")

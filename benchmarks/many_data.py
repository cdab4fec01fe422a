"""Up to 100,000 data, beside geone's simulation in a moving neighbourhood."""

import time
from collections.abc import Iterator

import geone
import gstools as gs
import numpy as np
from harness import Row, peak_megabytes, seconds
from peers import unit_axes
from scipy.spatial.distance import cdist

import gstools_rowcol as rc

MODEL = gs.Exponential(dim=2, len_scale=30)
NEIGHBOURS = 24


def survey(count: int, side: int, kind: str) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    points = rng.uniform(0, side - 1, (2, count))
    if kind == "on nodes":
        nodes = rng.permutation(side**2)[:count]
        points = np.array(np.unravel_index(nodes, (side, side)), float)
    if kind == "along tracks":
        ends = rng.uniform(0, side - 1, (2, 2, count // 1000, 1))
        ends[:, 0, ::2] = ends[:, 1, 1::2] = [[[0]], [[side - 1]]]
        points = (ends[0] + (ends[1] - ends[0]) * np.linspace(0, 1, 1000)).reshape(
            2, -1
        )
    return points, rc.SRF(MODEL, seed=0)(points).values


def with_geone(
    points: np.ndarray, values: np.ndarray, side: int, simulate: bool
) -> np.ndarray:
    model = geone.covModel.CovModel2D([("exponential", {"w": 1.0, "r": [90.0] * 2})])
    classic = geone.geosclassicinterface
    found = (classic.simulate if simulate else classic.estimate)(
        model,
        (side, side),
        (1.0, 1.0),
        (-0.5, -0.5),
        x=points.T,
        v=values,
        method="simple_kriging",
        mean=0.0,
        nneighborMax=NEIGHBOURS,
        verbose=0,
        **({"nproc": 1, "nthreads_per_proc": 2} if simulate else {"nthreads": 2}),
    )
    return found["image"].val[0, 0].T


def members(points: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """Return the seconds for the first member, and for each of four further ones."""
    axes, start = unit_axes([1000] * 2), time.perf_counter()
    field = rc.SRF(MODEL, seed=1).condition(points, values)
    field.structured(axes)
    first = time.perf_counter() - start
    return first, seconds(
        lambda: field.structured(axes, realizations=range(1, 5)), 0.5
    ) / 4


def errors() -> Iterator[Row]:
    axes = unit_axes([220] * 2)
    points, values = survey(5000, 220, "on nodes")
    factors = np.linalg.solve(MODEL.covariance(cdist(points.T, points.T)), values)
    nodes = gs.generate_grid(axes)[:, ::7]
    dense = MODEL.covariance(cdist(nodes.T, points.T)) @ factors
    ours = rc.SRF(MODEL).condition(points, values).kriging_mean(axes, "structured")
    ours, theirs = (
        1e6 * np.abs(np.ravel(mean)[::7] - dense).max()
        for mean in (ours, with_geone(points, values, 220, False))
    )
    case = "Exponential [30], 220 x 220, 5,000 data: worst miss of dense kriging"
    yield Row(case, ours, f"geone, {NEIGHBOURS} neighbours", theirs, "1e-6 deviations")


def rows() -> Iterator[Row]:
    yield from errors()
    name, peer_name = "Exponential [30], 1000 x 1000", "geone, scaled from 220 x 220"
    # At the full size it had not finished after eight minutes.
    small = survey(5000, 220, "on nodes")
    peer = seconds(lambda: with_geone(*small, 220, True)) * (1000 / 220) ** 2
    for kind in ("on nodes", "along tracks", "scattered"):
        data = survey(100_000, 1000, kind)
        first, further = members(*data)
        yield Row(f"{name}, 100,000 data {kind}: first", first, peer_name, peer, "s")
        yield Row(
            f"{name}, 100,000 data {kind}: each further", further, peer_name, peer, "s"
        )
    for count in (10_000, 2_000):
        fewer = members(*survey(count, 1000, "scattered"))[0]
        yield Row(
            f"{name}, {count:,} data scattered: first",
            fewer,
            "ours, 100,000 data",
            first,
            "s",
        )
    field = rc.SRF(MODEL).condition(*data)
    peak = peak_megabytes(lambda: field.structured(unit_axes([1000] * 2)))
    yield Row(
        f"{name}, 100,000 data scattered: peak memory", peak, "data x data", 8e4, "MB"
    )

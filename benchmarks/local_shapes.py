"""Angles that change with place, beside geone's sequential simulation."""

from collections.abc import Iterator

import geone
import gstools as gs
import numpy as np
from harness import Row, beside_twins, per_node
from peers import unit_axes

import gstools_rowcol as rc

LENGTHS = [20.0, 5.0, 3.0]
UNIT = "ns a node and member"


def angle(x: np.ndarray, y: np.ndarray, *z: np.ndarray) -> np.ndarray:
    return 0.9 * np.sin(x / 30) + y / 60


def ours(shape: tuple[int, ...], members: int) -> float:
    plain = gs.Exponential(dim=len(shape), len_scale=LENGTHS[: len(shape)])

    def job() -> object:
        srf = rc.SRF(rc.Nonstationary(plain, angles=angle), seed=1)
        return srf.structured(unit_axes(shape), realizations=members)

    return per_node(job, members * int(np.prod(shape)))


def with_geone(shape: tuple[int, ...]) -> float:
    """Return that of two members. Its time is in proportion to their number."""
    dim = len(shape)
    kind = geone.covModel.CovModel2D if dim == 2 else geone.covModel.CovModel3D
    model = kind([("exponential", {"w": 1.0, "r": [3 * x for x in LENGTHS[:dim]]})])
    clockwise = -np.degrees(angle(*np.meshgrid(*unit_axes(shape), indexing="ij"))).T

    def job() -> object:
        return geone.geosclassicinterface.simulate(
            model,
            shape,
            (1.0,) * dim,
            (-0.5,) * dim,
            method="simple_kriging",
            mean=0.0,
            alpha=clockwise,
            nreal=2,
            nneighborMax=24,
            nproc=1,
            nthreads_per_proc=2,
            verbose=0,
        )

    return per_node(job, 2 * clockwise.size)


def rows() -> Iterator[Row]:
    case, peer = "Exponential [20, 5], local angles", "geone, 24 neighbours"
    flat, first = with_geone((256, 256)), ours((256, 256), 1)
    yield Row(f"{case}, 256 x 256", first, peer, flat, UNIT)
    yield beside_twins(
        f"{case}, 64 x 64", ours((64, 64), 1), lambda: ours((64, 64), 1), UNIT
    )
    yield Row(f"{case}, 256 x 256, 50 times", ours((256, 256), 50), peer, flat, UNIT)
    yield Row(
        f"{case}, 1024 x 1024", ours((1024, 1024), 1), "ours, 256 x 256", first, UNIT
    )
    block = 100, 100, 40
    case = "Exponential [20, 5, 3], turned about z, 100 x 100 x 40, 10 times"
    yield Row(case, ours(block, 10), peer, with_geone(block), UNIT)

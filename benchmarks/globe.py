"""Global grids, beside GSTools and a truncated spherical-harmonic synthesis."""

from collections.abc import Iterator

import ducc0
import gstools as gs
import numpy as np
from harness import Row, peak_megabytes, per_node

import gstools_rowcol as rc

MODEL = gs.Exponential(latlon=True, geo_scale=gs.KM_SCALE, len_scale=1000)
MEMBERS = 100


def globe(step: float) -> list[np.ndarray]:
    return [np.arange(-90, 90.001, step), np.arange(0, 360, step)]


def harmonics(latitudes: int, longitudes: int) -> None:
    """Degrees end at those of the grid, so all finer variance is left out."""
    top = latitudes - 2
    cosines, weights = np.polynomial.legendre.leggauss(4 * top)
    values = MODEL.covariance(gs.KM_SCALE * np.sqrt(2 - 2 * cosines)) * weights
    power = 2 * np.pi * values @ np.polynomial.legendre.legvander(cosines, top)
    deviation = np.sqrt(
        np.concatenate([power[m:] / (1 + (m > 0)) for m in range(top + 1)])
    )
    rng, grid = np.random.default_rng(1), {"ntheta": latitudes, "nphi": longitudes}
    for _ in range(MEMBERS):
        terms = rng.standard_normal((1, 2 * deviation.size)).view(complex) * deviation
        ducc0.sht.synthesis_2d(
            alm=terms, spin=0, lmax=top, geometry="CC", nthreads=0, **grid
        )


def rows() -> Iterator[Row]:
    axes, nodes = globe(1), 181 * 360
    stock = per_node(lambda: gs.SRF(MODEL, seed=1).structured(axes), nodes)
    ours = per_node(
        lambda: rc.SRF(MODEL).structured(axes, realizations=MEMBERS), MEMBERS * nodes
    )
    name = f"Exponential, 1-degree globe, {MEMBERS} times"
    yield Row(name, ours, "gs.SRF, one field", stock)
    yield Row(
        name,
        ours,
        "ducc0, truncated",
        per_node(lambda: harmonics(181, 360), MEMBERS * nodes),
    )

    def fine() -> object:
        return rc.SRF(MODEL).structured(globe(0.25))

    name = "Exponential, quarter-degree globe"
    yield Row(name, per_node(fine, 721 * 1440), "gs.SRF, 1 degree", stock)
    yield Row(
        f"{name}: peak memory",
        peak_megabytes(fine),
        "the output",
        721 * 1440 * 8e-6,
        "MB",
    )

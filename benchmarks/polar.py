"""The Bessel expansion on a polar grid, beside GSTools on the same points."""

from collections.abc import Iterator

import gstools as gs
import numpy as np
from harness import Row, peak_megabytes, per_node

import gstools_rowcol as rc

RADII, ANGLES, MEMBERS = np.linspace(0, 100, 200), 512, 100


def ensemble() -> object:
    return rc.SRF(rc.Spherical(len_scale=40), seed=1).polar(
        RADII, ANGLES, realizations=MEMBERS
    )


def rows() -> Iterator[Row]:
    case, nodes = "Spherical, polar 200 x 512, 100 times", RADII.size * ANGLES
    srf = rc.SRF(rc.Spherical(len_scale=40))
    srf.polar(RADII, ANGLES)
    stock = per_node(
        lambda: gs.SRF(gs.Spherical(dim=2, len_scale=40), seed=1)(srf.pos), nodes
    )
    yield Row(case, per_node(ensemble, nodes * MEMBERS), "gs.SRF, one field", stock)
    output = nodes * MEMBERS * 8e-6
    yield Row(
        f"{case}: peak memory", peak_megabytes(ensemble), "the output", output, "MB"
    )

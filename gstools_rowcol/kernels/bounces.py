"""Particles that swing on ellipses, ``x cos t + v sin t``, and bounce off floors.

Time is kept as tan(t / 2). Then all is plain arithmetic, which rounds a chain in the
same way whatever other chains run beside it, and in C as in NumPy.
"""

import numpy as np

from .checks import DOUBLE, Floats, require, require_writable
from .dispatch import is_compiled, run


def bounce(
    x: Floats, v: Floats, left: Floats, floors: Floats, kicks: Floats, most: int
) -> None:
    """Move each chain until its time `left` is 0, or for `most` bounces.

    `x`, `v` and `floors` are (chain, wall). A hit adds to `v` the wall's row of
    `kicks`, times the speed into that wall.
    """
    require("x", x, DOUBLE, (None, None))
    require("v", v, DOUBLE, x.shape)
    require("floors", floors, DOUBLE, x.shape)
    require("left", left, DOUBLE, x.shape[:1])
    require("kicks", kicks, DOUBLE, x.shape[1:] * 2)
    for name, array in (("x", x), ("v", v), ("left", left)):
        require_writable(name, array)
    if not x.size:
        left[:] = 0
    elif is_compiled():
        run("bounce", x, v, left, floors, kicks, int(most))
    else:
        with np.errstate(all="ignore"):
            _twin((x, v, left), floors, kicks, most)


def _hit_rates(x: Floats, v: Floats, floors: Floats) -> Floats:
    """Return 1 / tan(t / 2) at the next hit of each floor; 0 or less for none."""
    height = np.maximum(x - floors, 1e-100)
    total = x + floors
    square = v * v + height * total
    # Of two equal forms, take that which is free of cancellation.
    both = np.sqrt(np.maximum(square, 0)) + np.abs(v)
    rates = np.where(v < 0, both / height, total / (both + 1e-100))
    return np.where(square > 0, rates, 0)


def _twin(
    state: tuple[Floats, Floats, Floats], floors: Floats, kicks: Floats, most: int
) -> None:
    while most > 0 and (chains := np.flatnonzero(state[2])).size:
        x, v, left, own_floors = (array[chains] for array in (*state, floors))
        rows = np.arange(chains.size)
        while most > 0 and left.all():
            rates = _hit_rates(x, v, own_floors)
            wall = rates.argmax(axis=1)
            hits = rates[rows, wall] * left > 1
            time = np.where(hits, 1 / rates[rows, wall], left)
            cos = ((1 - time * time) / (1 + time * time))[:, None]
            sin = (2 * time / (1 + time * time))[:, None]
            x, v = cos * x + sin * v, cos * v - sin * x
            left = (left - time) / (1 + left * time)
            hit = rows[hits], wall[hits]
            x[hit] = own_floors[hit]
            speed = np.where(hits, np.minimum(v[rows, wall], -1e-12), 0)
            v += speed[:, None] * kicks[wall]
            most -= 1
        for array, moved in zip(state, (x, v, left), strict=True):
            array[chains] = moved

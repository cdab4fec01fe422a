"""The inner loop of exact Hamiltonian Monte Carlo for a truncated normal vector.

Each Markov chain is a particle that moves as ``x cos t + v sin t``, and is reflected
wherever an entry of x falls to its lower bound. Each such bound is a *wall*, and its
value is the wall's *floor*.

Time is kept as tan(t / 2), so that no trigonometric function is needed. Plain
arithmetic rounds a chain in the same way whatever other chains run beside it, and in C
as in NumPy.
"""

import numpy as np

from .checks import DOUBLE, Floats, require, require_writable
from .dispatch import is_compiled, run


def bounce(
    x: Floats, v: Floats, left: Floats, floors: Floats, kicks: Floats, most: int
) -> None:
    """Move each chain in place, until its time `left` is 0, or for `most` bounces.

    The positions `x`, the velocities `v` and the `floors` are (chain, wall). `left`
    (chain,) is tan(t / 2) of the time that remains. A hit adds to `v` that wall's row
    of `kicks` (wall, wall), times the velocity at the wall, which is negative.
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
    # The root of the quadratic has two forms. Take the one without cancellation.
    both = np.sqrt(np.maximum(square, 0)) + np.abs(v)
    rates = np.where(v < 0, both / height, total / (both + 1e-100))
    return np.where(square > 0, rates, 0)


def _twin(
    state: tuple[Floats, Floats, Floats], floors: Floats, kicks: Floats, most: int
) -> None:
    """The NumPy version of `bounce`. `state` holds its x, v and left."""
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

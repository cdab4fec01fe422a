"""The data and the drift of a kriging object, read afresh for each call."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import gstools as gs
import numpy as np
from gstools.tools.misc import eval_func

from ..core.mesh import Floats, Ints
from .conditioner import Design, name_point


def polynomial_order(krige: gs.Krige) -> int:
    """Return the order of a drift that GSTools built from one, and else 0."""
    functions = krige.drift_functions
    if all(getattr(f, "__module__", "") == "gstools.krige.tools" for f in functions):
        for order in range(len(functions) + 1):
            if math.comb(krige.dim + order, order) - 1 == len(functions):
                return order
    return 0


@dataclass(frozen=True, eq=False)
class DriftTerms:
    constant: bool
    functions: Sequence[Callable[..., Any]]
    origin: Floats
    external: Floats
    """(term, node)"""

    @classmethod
    def of(cls, krige: gs.Krige, external: Floats) -> Self:
        # A full polynomial is the same about any origin, and precise about a near one.
        movable = krige.unbiased and polynomial_order(krige) > 0
        origin = np.mean(krige.cond_pos, axis=1, keepdims=True) * movable
        return cls(krige.unbiased, tuple(krige.drift_functions), origin, external)

    def __call__(self, points: Floats, nodes: Ints) -> Floats:
        columns = [1.0] * self.constant
        columns += [function(*(points - self.origin)) for function in self.functions]
        columns += [term[nodes] for term in self.external]
        terms = np.empty((nodes.size, len(columns)))
        for number, column in enumerate(columns):
            terms[:, number] = column
        return terms


def read_observations(krige: gs.Krige) -> tuple[Design, Floats]:
    """Return the design, and the values less trend, normalizer and mean."""
    points, count = np.array(krige.cond_pos), len(krige.cond_val)
    if count == 0 or len(points) != krige.dim:
        raise ValueError(
            f"There are {count} data with {len(points)} coordinate(s), and the model "
            f"has dim={krige.dim}. Give at least one datum, in the model's dim, to "
            "set_condition."
        )
    trend, mean = (
        eval_func(term, points, krige.dim, broadcast=True)
        for term in (krige.trend, krige.mean)
    )
    values = krige.normalizer.normalize(krige.cond_val - trend) - mean
    external = np.reshape(krige.cond_ext_drift, (-1, count))
    drift = DriftTerms.of(krige, external)(points, np.arange(count))
    errors = np.broadcast_to(krige.cond_err, count).astype(np.float64)
    for bad, rule in (
        (~np.isfinite(values), "its normalized value must be finite"),
        (~np.isfinite(drift).all(axis=1), "its drift must be finite"),
        (
            ~(np.isfinite(errors) & (errors >= 0)),
            "its cond_err must be a variance >= 0",
        ),
    ):
        if bad.any():
            place = name_point(points[:, first := bad.argmax()])
            raise ValueError(
                f"The datum {krige.cond_val[first]:g} at {place} "
                f"cannot be used: {rule}. Correct it or drop it."
            )
    return Design(points, errors, drift, bool(krige.exact)), values

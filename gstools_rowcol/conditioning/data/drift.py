"""The drift terms f(x) of universal kriging, at the data and on a mesh.

The drift is f(x)'b, with unknown coefficients b. A term is the constant, a monomial of
the coordinates, a user's function, a map, or one of GSTools' external drifts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import gstools as gs
import numpy as np
from gstools.krige.tools import get_drift_functions

from ...core.mesh import Floats, Ints, Mesh
from ...fields.node_function import MOST_NODES, NodeFunction, frozen_copy
from ...labels.axes import ModelAxes
from ...labels.layout import Layout
from ...labels.raster import Located, Raster, as_term
from .longitudes import on_the_turn, western_end

_ORDERS = {"linear": 1, "quadratic": 2}
_HIGHEST_ORDER = 8
"""The highest order of a GSTools polynomial that is recognized as a polynomial."""


def monomial_numbers(krige: gs.Krige) -> list[int] | None:
    """Return the index of each drift function in GSTools' list of monomials.

    Return None if any of the functions is not such a monomial.
    """
    functions = krige.drift_functions
    modules = {getattr(f, "__module__", "") for f in functions}
    if modules - {get_drift_functions.__module__}:
        return None
    # At primes, no two monomials have the same value.
    primes = [2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0][: krige.dim]
    monomials = get_drift_functions(krige.dim, _HIGHEST_ORDER) if functions else []
    known = [monomial(*primes) for monomial in monomials]
    values = [f(*primes) for f in functions]
    return [known.index(v) for v in values] if all(v in known for v in values) else None


def monomials(dim: int, numbers: Sequence[int]) -> list[Callable[..., Any]]:
    """Return GSTools' monomials with these indices. It undoes `monomial_numbers`."""
    functions = get_drift_functions(dim, _HIGHEST_ORDER)
    return [functions[number] for number in numbers]


def _is_full_polynomial(dim: int, numbers: list[int] | None) -> bool:
    """Tell whether `numbers` index all the monomials up to some order, and no more."""
    sizes = [
        math.comb(dim + order, order) - 1 for order in range(1, _HIGHEST_ORDER + 1)
    ]
    if numbers is None or len(numbers) not in sizes:
        return False
    return sorted(numbers) == [*range(len(numbers))]


def drift_of(krige: gs.Krige, *, gets_constant: bool) -> list[Any]:
    """Return the drift of a `gs.Krige` in the form that `condition` takes.

    `gets_constant` tells whether the new kriging estimates a constant term. A drift
    without one is refused, and so is a polynomial that is not linear or quadratic.
    """
    numbers = monomial_numbers(krige)
    functions = list(krige.drift_functions)
    remedy = "so no data can be added to it. Build it again with all the data."
    if functions and not gets_constant:
        raise ValueError(
            f"{krige.name} has a drift with unbiased=False, which condition lacks, "
            + remedy
        )
    if not numbers:
        return functions
    for name, order in _ORDERS.items():
        if sorted(numbers) == [*range(len(polynomial(krige.dim, order)))]:
            return [name]
    raise ValueError(
        f"The drift of {krige.name} is a polynomial of {len(numbers)} terms, and "
        f"condition has only 'linear' and 'quadratic', {remedy}"
    )


def read_drift(given: Any, own: ModelAxes) -> tuple[int, list[Callable[..., Any]]]:
    """Split the user's `drift` into a polynomial's order, and functions and maps."""
    entries = given if isinstance(given, list | tuple) else [given]
    order = 0
    others = list[Any]()
    for entry in (each for each in entries if each is not None):
        if isinstance(entry, str) and entry in _ORDERS:
            order = max(order, _ORDERS[entry])
        elif callable(term := as_term(entry, own, "drift")):
            others.append(term)
        else:
            shown = (
                repr(entry)
                if np.ndim(entry) == 0
                else f"an array of shape {np.shape(entry)}"
            )
            raise ValueError(
                f"drift holds {shown}, and a drift needs a value at the data and on "
                "the mesh. Give 'linear', 'quadratic', a function of the coordinates, "
                "a DataArray with coordinates, or a list of those."
            )
    return order, others


def polynomial(dim: int, order: int) -> list[Callable[..., Any]]:
    """Return GSTools' monomials up to this order, without the constant."""
    return list(get_drift_functions(dim, order)) if order else []


def _centre_of_data(krige: gs.Krige, west: float | None) -> Floats:
    points = np.array(krige.cond_pos)
    points = points if west is None else on_the_turn(points, west)
    return points[:, np.isfinite(points).all(axis=0)].mean(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class DriftTerms:
    """The drift terms of one variable, as a function of the nodes of one mesh.

    Their order is: any constant, the `functions`, the `others` and the `tables`.
    """

    constant: bool
    functions: Sequence[Callable[..., Any]]
    """GSTools' monomials, whose coordinates are measured from the `origin` (dim, 1)."""
    origin: Floats
    tables: Sequence[Floats]
    """Further terms, with a value for each node."""
    others: Sequence[Callable[..., Any]] = ()
    """The user's functions and maps, which get the coordinates unchanged."""
    west: float | None = None
    """On the globe, the `functions` get longitudes from here to 360 degrees more."""

    @classmethod
    def of(
        cls,
        krige: gs.Krige,
        mesh: Mesh,
        external: Floats,
        layout: Layout | None,
        *,
        at_nodes: bool = True,
    ) -> Self:
        """Return the drift terms of `krige` on a mesh, which may be the data's points.

        `external` (term, node) holds the external drifts, and `layout` locates any
        maps. Unless `at_nodes`, the terms will be wanted at points round the nodes.
        """
        functions = list(krige.drift_functions)
        numbers = monomial_numbers(krige)
        # With its constant, a full polynomial gives the same drift about any origin,
        # and an origin among the data loses the fewest digits.
        is_free = krige.unbiased and _is_full_polynomial(krige.dim, numbers)
        west = western_end(krige.cond_pos[1]) if krige.latlon and numbers else None
        origin = _centre_of_data(krige, west) if is_free else np.zeros((krige.dim, 1))
        others = [
            term.beside(layout) if isinstance(term, Raster) and layout else term
            for term in getattr(krige, "drift_maps", ())
        ]
        if numbers is None:
            others = [*functions, *others]
            functions = []
        if mesh.size > MOST_NODES or not at_nodes:
            others = [f if isinstance(f, Located) else frozen_copy(f) for f in others]
            return cls(krige.unbiased, functions, origin, list(external), others, west)
        # Evaluate now, and on the whole mesh: a user's function may change later, or
        # depend on all the nodes that it is given.
        whole = (
            f.on(mesh)
            if isinstance(f, Located) and layout and mesh is layout.mesh
            else NodeFunction(partial(_on_all, f), mesh).on(mesh)
            for f in others
        )
        tables = [np.broadcast_to(values, mesh.shape).ravel() for values in whole]
        return cls(krige.unbiased, functions, origin, [*tables, *external], (), west)

    def __call__(self, points: Floats, nodes: Ints) -> Floats:
        """Return the terms (m, p) at the mesh's `nodes`, with `points` (dim, m)."""
        columns: list[Any] = [1.0] if self.constant else []
        turned = points if self.west is None else on_the_turn(points, self.west)
        columns += [function(*(turned - self.origin)) for function in self.functions]
        columns += [function(*points) for function in self.others]
        columns += [table[nodes] for table in self.tables]
        terms = np.empty((nodes.size, len(columns)))
        for number, column in enumerate(columns):
            terms[:, number] = column
        return terms


def _on_all(function: Callable[..., Any], *columns: Floats) -> Floats:
    """Return a drift function's value at each point, even if it gives one number."""
    return np.broadcast_to(function(*columns), columns[0].shape)

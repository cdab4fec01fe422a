"""The terms of a kriging's drift, at the data and on a mesh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import gstools as gs
import numpy as np
from gstools.krige.tools import get_drift_functions

from ..core.mesh import Floats, Ints, Mesh
from ..fields.node_function import MOST_NODES, NodeFunction, snapshot

_HIGHEST_ORDER = 8


def monomial_numbers(krige: gs.Krige) -> list[int] | None:
    """Return the place of each drift function among GSTools' own, if all are such."""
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
    functions = get_drift_functions(dim, _HIGHEST_ORDER)
    return [functions[number] for number in numbers]


def _is_full_polynomial(dim: int, numbers: list[int] | None) -> bool:
    sizes = [
        math.comb(dim + order, order) - 1 for order in range(1, _HIGHEST_ORDER + 1)
    ]
    if numbers is None or len(numbers) not in sizes:
        return False
    return sorted(numbers) == [*range(len(numbers))]


@dataclass(frozen=True, eq=False)
class DriftTerms:
    constant: bool
    functions: Sequence[Callable[..., Any]]
    origin: Floats
    tables: Sequence[Floats]
    """Further terms, with a value for each node."""

    @classmethod
    def of(cls, krige: gs.Krige, centre: Floats, mesh: Mesh, external: Floats) -> Self:
        """`centre` (dim, 1) lies among the data, and `external` is (term, node)."""
        functions, numbers = list(krige.drift_functions), monomial_numbers(krige)
        # A full polynomial is the same about any origin, and precise about a near one.
        origin = centre * (krige.unbiased and _is_full_polynomial(krige.dim, numbers))
        tables = list(external)
        if numbers is None and mesh.size <= MOST_NODES:
            # Now and as a whole: a user's function may change, or look at all nodes.
            whole = (
                NodeFunction(partial(_on_all, f), mesh).on(mesh) for f in functions
            )
            functions, tables = [], [*map(np.ravel, whole), *tables]
        elif numbers is None:
            functions = list(map(snapshot, functions))
        return cls(krige.unbiased, functions, origin, tables)

    def __call__(self, points: Floats, nodes: Ints) -> Floats:
        columns: list[Any] = [1.0] * self.constant
        columns += [function(*(points - self.origin)) for function in self.functions]
        columns += [table[nodes] for table in self.tables]
        terms = np.empty((nodes.size, len(columns)))
        for number, column in enumerate(columns):
            terms[:, number] = column
        return terms


def _on_all(function: Callable[..., Any], *columns: Floats) -> Floats:
    """A drift function may return one number."""
    return np.broadcast_to(function(*columns), columns[0].shape)

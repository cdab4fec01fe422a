"""Evaluates a user's function of the coordinates, such as a trend, on a call's mesh.

A lazy call samples the mesh in chunks, each a *window* of it. A function such as
x / x.max() gives other values on a window than on the whole mesh, so that is checked.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from gstools.tools.misc import eval_func

from ..core.accuracy import warn
from ..core.extras import require
from ..core.mesh import Floats, Grid, Mesh, Points, is_window, outermost_nodes

MOST_NODES = 1 << 25
"""The largest mesh on which a lazy call evaluates a function as a whole."""

Function = TypeVar("Function", bound=Callable[..., Any])


def frozen_copy(function: Function) -> Function:
    """Return a copy of a function, safe from later changes to what it has captured."""
    with suppress(Exception):  # What does not pickle still runs on threads.
        return pickle.loads(require("cloudpickle", "dask").dumps(function))
    return function


class NodeFunction:
    """A user's function, evaluated at the nodes of a mesh or of its windows.

    For the whole mesh it runs once, as in GSTools. For windows it runs on each by
    itself, unless that changes its values. Then windows are cut from the values on the
    whole mesh, or, if the mesh is too large for that, a warning is given.
    """

    def __init__(
        self, function: Callable[..., Any], mesh: Mesh, value_type: str = "scalar"
    ) -> None:
        self._function = function
        self._mesh = mesh
        self._value_type = value_type
        self._by_window = True
        self._warned = False

    def detached(self) -> Self:
        """Return a copy that later changes to the user's objects leave alone."""
        return type(self)(frozen_copy(self._function), self._mesh, self._value_type)

    def _evaluate(self, mesh: Mesh) -> Floats:
        grid = isinstance(mesh, Grid)
        # Copies, since a function may change its arguments in place.
        pos = mesh.axes if isinstance(mesh, Grid) else mesh.given.copy()
        kind = "structured" if grid else "unstructured"
        return np.array(
            eval_func(self._function, pos, len(pos), kind, self._value_type)
        )

    def __call__(self, *columns: Floats) -> Floats:
        """Return the values at any points, given as one array for each axis."""
        return self._evaluate(Points(np.array(columns)))

    @cached_property
    def _whole(self) -> Floats:
        return self._evaluate(self._mesh)

    def _in_window(self, mesh: Mesh) -> tuple[Floats, bool]:
        """Return the values on a window, and whether they depend on each node alone.

        The test evaluates a few of its nodes again, beside the mesh's outermost nodes.
        """
        values = self._evaluate(mesh)
        spread = (mesh.size * np.linspace(0, 1, 9) ** 2.3).astype(int)
        some = np.unique(spread.clip(max=mesh.size - 1))
        points = np.hstack(
            [mesh.points(some), self._mesh.points(outermost_nodes(self._mesh))]
        )
        again = self._evaluate(Points(points))[..., : some.size]
        here = values.reshape(*again.shape[:-1], -1)[..., some]
        rounding = 1e-12 * np.abs(np.nan_to_num(here)).max()
        return values, np.allclose(here, again, 0, rounding, equal_nan=True)

    def on(self, mesh: Mesh) -> Floats:
        """Return the values on the call's mesh, or on a window of it."""
        if not is_window(mesh):
            return self._whole
        if self._mesh.size > MOST_NODES:
            values, local = self._in_window(mesh)
            if not (local or self._warned):
                self._warned = True
                warn(
                    f"The function {getattr(self._function, '__name__', '')} gives a "
                    "node another value in each chunk, as x / x.max() does, and the "
                    "mesh is too large to evaluate it on at once. Write numbers in the "
                    "place of x.max() and the like."
                )
            return values
        if self._by_window:
            # The function may work only on arrays of the whole mesh's size.
            with suppress(ValueError, IndexError):
                values, local = self._in_window(mesh)
                if local:
                    return values
            self._by_window = False
        leading = self._whole.shape[: -len(self._mesh.shape)]
        values = self._whole.reshape(*leading, -1)[
            ..., mesh.in_whole(np.arange(mesh.size))
        ]
        return values.reshape(*leading, *mesh.shape)

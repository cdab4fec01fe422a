"""The table of observations: one row for each datum of any variable.

A datum is z = h'f + e. The row h of the observation operator averages the field f over
the datum's support, which for a value at a point is that one point. The error e holds
the error of measurement and any nugget. A *structure* is one term of the linear model
of coregionalization, and the model of an `SRF` has just one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import scipy.linalg

from ...core.mesh import Floats, Ints
from ...core.noise import point_keys
from ..model import KrigingModel
from .numbering import numbered
from .places import Rounding, coarsest
from .supports.supports import Supports

_NOT_BY_DATUM = ("model", "supports", "drift", "drift_variables", "bounds", "rounding")
"""The fields whose last axis does not simply run over the data."""


@dataclass(frozen=True, eq=False)
class Observations:
    """The n data of a field. Values and errors are in the `units` of the model."""

    model: KrigingModel
    points: Floats
    """(dim, n), the centres of the supports."""
    supports: Sequence[Supports]
    """The points of the supports, for each structure. A long range needs fewer."""
    variables: Ints
    """The variable of each datum."""
    values: Floats
    """normalizer(z - trend) - mean, or NaN where a datum has only `bounds`."""
    bounds: Floats | None
    """(2, n), in the units of `values`. None if every datum has a value."""
    errors: Floats
    """The variances of the errors of measurement, without the nugget."""
    has_nugget: np.ndarray
    """Marks the values at points that were given no `cond_err`."""
    exact: np.ndarray
    """Marks the exact data, whose nugget is part of the field and is no error."""
    drift: Floats
    """(n, term), the drift terms of all the variables, averaged over the supports."""
    drift_variables: Ints
    """The variable that each term of the drift belongs to."""
    given: Floats
    """The values as the user gave them."""
    means: Floats
    """The field's known mean at each datum."""
    tables: Ints
    """The user's table that each datum came from. A table's columns are variables."""
    rows: Ints
    """The row of each datum in its table."""
    entries: Ints
    """The row of each datum, if all the tables of its variable were stacked."""
    rounding: Rounding = ()

    @classmethod
    def exact_at(cls, model: KrigingModel, points: Floats) -> Self:
        """Return exact data of one variable at `points`, with values of 0."""
        count = points.shape[1]
        zeros = np.zeros(count)
        rows = np.arange(count)
        return cls(
            model,
            points,
            [Supports.at(points)],
            variables=0 * rows,
            values=zeros,
            bounds=None,
            errors=zeros,
            has_nugget=np.ones(count, bool),
            exact=np.ones(count, bool),
            drift=np.empty((count, 0)),
            drift_variables=rows[:0],
            given=zeros,
            means=zeros,
            tables=0 * rows,
            rows=rows,
            entries=rows,
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the data of several variables, one after another."""
        if len(parts) == 1:
            return parts[0]
        columns: dict[str, Any] = {
            name: np.hstack([getattr(part, name) for part in parts])
            for name in (*_columns(cls), "drift_variables")
        }
        bounds = None
        if any(part.bounds is not None for part in parts):
            bounds = np.hstack(
                [
                    np.tile(x.values, (2, 1)) if x.bounds is None else x.bounds
                    for x in parts
                ]
            )
        by_structure = zip(*(part.supports for part in parts), strict=True)
        return replace(
            parts[0],
            **columns,
            supports=[Supports.joined(each) for each in by_structure],
            bounds=bounds,
            drift=scipy.linalg.block_diag(*(part.drift for part in parts)),
            rounding=coarsest([part.rounding for part in parts]),
        )

    def take(self, rows: Ints) -> Self:
        columns: dict[str, Any] = {
            name: getattr(self, name)[..., rows] for name in _columns(type(self))
        }
        has_bounds = self.bounds is not None and np.isnan(self.values[rows]).any()
        return replace(
            self,
            **columns,
            supports=[each.take(rows) for each in self.supports],
            bounds=self.bounds[:, rows]
            if has_bounds and self.bounds is not None
            else None,
            drift=self.drift[rows],
        )

    @property
    def count(self) -> int:
        return self.values.size

    @property
    def is_mean(self) -> np.ndarray:
        return self.supports[0].is_mean

    @property
    def design(self) -> tuple[object, ...]:
        """All that the kriging system depends on, to tell whether it can be reused.

        The values and the bounds are no part of it.
        """
        supports = [each.layout for each in self.supports]
        noise = self.errors, self.has_nugget, self.exact, self.tables, self.rows
        places = self.points, supports, self.rounding
        return self.model.source, places, self.variables, noise, self.drift

    def sites(self, structure: int) -> tuple[Ints, Ints]:
        """Number the distinct supports of the data under one structure.

        Return the number of each datum's support, and the first datum with each number.
        """
        own = self.supports[structure]
        of_points = np.add.reduceat(point_keys(own.points), own.starts[:-1])
        return numbered(point_keys(self.points), of_points, own.reads_nodes)

    def shown(self, datum: int) -> str:
        """Name a datum in a message, by its value and its place."""
        label = self.model.label(self.variables[datum])
        return f"{self.given[datum]:.6g}{label} at {name_point(self.points[:, datum])}"

    def name(self, datum: int) -> str:
        """Name a datum in a message, by its row, its place and any value."""
        label = self.model.label(self.variables[datum])
        value = "" if np.isnan(self.given[datum]) else f" with {self.given[datum]:g}"
        place = name_point(self.points[:, datum])
        return f"row {self.rows[datum]}{label} at {place}{value}"


def _columns(kind: type[Observations]) -> list[str]:
    """Return the names of the fields that have one entry for each datum."""
    return [each.name for each in fields(kind) if each.name not in _NOT_BY_DATUM]


def name_point(point: Floats) -> str:
    return f"({', '.join(f'{x:.15g}' for x in point)})"

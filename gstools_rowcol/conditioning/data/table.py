"""The data of all the variables, as rows of one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import gstools as gs
import numpy as np
import scipy.linalg

from ...core.mesh import Floats, Ints
from ...core.noise import point_keys
from ...labels.layout import Layout
from ...models.pointwise import kernel_of
from ...models.structures import Structures
from .conditioning_data import sets_of
from .observations import Design, Observations
from .places import DataPlaces, coarsest, first_at_each_place
from .reading import check_known_mean, read_observations
from .samples import NONE, Borrowing, Samples, numbered, sample_numbers
from .supports.reading import Means
from .supports.supports import Supports

AllMeans = Mapping[int, Sequence[Means]]
"""For each variable that has means, their supports under each structure."""


@dataclass(frozen=True, eq=False)
class Table:
    data: Observations
    """In each variable's deviations. Their errors hold no nugget."""
    variables: Ints
    supports: Sequence[Supports] | None
    """Under each structure, since a long one needs fewer points."""
    has_nugget: np.ndarray
    """Marks the samples at points that were given no `cond_err`."""
    exact: np.ndarray
    sources: Ints
    """The user's table that each came from. Its columns are different variables."""
    drift_variables: Ints
    """The variable of each term of the drift."""

    def is_laid_out_as(self, other: Self) -> bool:
        """Tell whether the two differ at most in their values and supports."""
        alike = self.data.design.equals(other.data.design)
        alike = alike and np.array_equal(self.data.rows, other.data.rows)
        return alike and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("variables", "has_nugget", "exact", "sources")
        )

    def take(self, rows: Ints) -> Self:
        supports = self.supports and [each.take(rows) for each in self.supports]
        columns = self.has_nugget[rows], self.exact[rows], self.sources[rows]
        data = self.data.take(rows)
        variables = self.variables[rows]
        return type(self)(data, variables, supports, *columns, self.drift_variables)

    @cached_property
    def is_mean(self) -> np.ndarray:
        if not self.supports:
            return np.zeros(self.variables.size, bool)
        return self.supports[0].is_mean

    def sites(self, structure: int) -> tuple[Ints, Ints]:
        """Number alike the data that read the same. Return also the first of each."""
        keys = point_keys(self.data.design.points)
        if not self.supports:
            return numbered(keys)
        own = self.supports[structure]
        of_points = np.add.reduceat(point_keys(own.points), own.starts[:-1])
        return numbered(keys, of_points, own.reads_nodes)

    def sample_numbers(self, places: Ints) -> Ints:
        """Number alike the data of one sample. `places` numbers their places."""
        columns = self.sources, self.data.rows, self.variables, self.has_nugget
        return sample_numbers(places, *columns)

    def samples(self, structures: Structures) -> tuple[Samples, Ints]:
        """Return them, and for each datum which of their `places` it has, or NONE."""
        shape = structures.shapes[structures.leading]
        points = self.data.design.points
        kernel = kernel_of(shape, points.mean(axis=1))
        place = first_at_each_place(
            kernel.places(points), kernel.same_place, ~self.is_mean
        )
        samples = self.sample_numbers(place)
        of_data, firsts = numbered(place, np.where(self.exact, NONE, samples))
        of_data[~self.has_nugget] = NONE
        is_bare = structures.nugget.diagonal()[self.variables] == 0
        errorless = (self.data.design.errors == 0) & ~self.is_mean
        pinned = self.exact | (errorless & is_bare)
        at, of_pinned = np.unique(place[pinned], return_inverse=True)
        pins = np.full(place.size, NONE)
        pins[pinned] = of_pinned
        of_places = np.full(at.size, NONE)
        of_places[pins[self.exact]] = of_data[self.exact]
        cells = self.supports[0] if self.supports and self.supports[0].mesh else None
        places = DataPlaces(shape, kernel, points[:, at], self.data.design.rounding)
        own = self.variables
        lent = Borrowing.of(samples, of_data, own, self.exact, structures.nugget)
        return Samples(of_data, firsts.size, places, of_places, cells, own, lent), pins


def _sources(kriges: Mapping[int, gs.Krige]) -> dict[int, list[int]]:
    """Number alike the sets of data that are columns of one table.

    Those have the same points, and came in one call, or else hold no variable twice.
    """
    tables = dict[object, int]()
    numbers = dict[int, list[int]]()
    sets = {variable: sets_of(krige) for variable, krige in kriges.items()}
    marks = {
        variable: [
            hash(x.points.tobytes()) if len(sets) > 1 else k for k, x in enumerate(own)
        ]
        for variable, own in sets.items()
    }
    twice = {x for own in marks.values() for x in own if own.count(x) > 1}
    for variable, own in marks.items():
        # Pickles of 0.3.0 know no calls, so there the order of the sets must tell.
        calls = [x.call or -own[:k].count(own[k]) for k, x in enumerate(sets[variable])]
        keys = [
            (x, call if x in twice else 0) for x, call in zip(own, calls, strict=True)
        ]
        numbers[variable] = [tables.setdefault(key, len(tables)) for key in keys]
    return numbers


def _of_one(
    krige: gs.Krige,
    variable: int,
    structures: Structures,
    layout: Layout | None,
    means: Sequence[Means],
    sources: Sequence[int],
) -> Table:
    data = read_observations(krige, layout, means[0] if means else None)
    design = data.design
    sets = sets_of(krige)
    unit = structures.deviations[variable]
    sizes = [each.values.size for each in sets]
    supports = None
    if means:
        firsts = np.cumsum([0, *sizes[:-1]])
        entries = np.hstack([a + x.rows for a, x in zip(firsts, sets, strict=True)])
        rows = entries[means[0].used].searchsorted(data.entries)
        supports = [each.supports.take(rows) for each in means]
    has_nugget = np.repeat([each.errors is None for each in sets], sizes)[data.entries]
    if design.supports:
        has_nugget &= ~design.supports.is_mean
    exact = np.repeat([each.exact for each in sets], sizes)[data.entries] & has_nugget
    errors = np.where(has_nugget, 0, design.errors) / unit**2
    data = replace(
        data,
        design=replace(
            design, errors=errors, exact=np.zeros_like(exact), supports=None
        ),
        values=data.values / unit,
        bounds=None if data.bounds is None else data.bounds / unit,
    )
    variables, terms = (np.full(n, variable) for n in design.drift.shape)
    columns = has_nugget, exact, np.repeat(sources, sizes)[data.entries]
    return Table(data, variables, supports, *columns, terms)


def _joined_data(parts: Sequence[Observations], names: np.ndarray) -> Observations:
    def joined(things: Sequence[object], name: str) -> np.ndarray:
        return np.hstack([getattr(each, name) for each in things])

    designs = [part.design for part in parts]
    drift = scipy.linalg.block_diag(*(design.drift for design in designs))
    points = joined(designs, "points")
    errors = joined(designs, "errors")
    bounds: Floats | None = None
    if any(part.bounds is not None for part in parts):
        bounds = np.hstack(
            [np.tile(x.values, (2, 1)) if x.bounds is None else x.bounds for x in parts]
        )
    values, given, means, rows, entries = (
        joined(parts, name) for name in ("values", "given", "means", "rows", "entries")
    )
    rounding = coarsest([design.rounding for design in designs])
    design = Design(points, errors, drift, joined(designs, "exact"), None, rounding)
    return Observations(design, values, given, means, rows, entries, bounds, names)


def read_table(
    kriges: Mapping[int, gs.Krige],
    structures: Structures,
    layout: Layout | None,
    means: AllMeans,
) -> Table:
    """`kriges` hold the data of those variables that have any."""
    parts = []
    tables = _sources(kriges)
    for variable, krige in kriges.items():
        try:
            own = means.get(variable, ())
            parts.append(
                _of_one(krige, variable, structures, layout, own, tables[variable])
            )
        except ValueError as error:
            if len(structures.names) == 1:
                raise
            raise ValueError(f"{structures.names[variable]!r}: {error}") from None
    if len(structures.names) == 1:
        return parts[0]
    variables, has_nugget, exact, sources, terms = (
        np.hstack([getattr(part, name) for part in parts])
        for name in ("variables", "has_nugget", "exact", "sources", "drift_variables")
    )
    supports = [
        Supports.joined(
            [
                part.supports[k]
                if part.supports
                else Supports.at(part.data.design.points)
                for part in parts
            ]
        )
        for k in range(len(structures.shapes) if means else 0)
    ]
    names = np.array(structures.names, object)[variables]
    data = _joined_data([part.data for part in parts], names)
    return Table(data, variables, supports or None, has_nugget, exact, sources, terms)


def check_known_means(
    kriges: Mapping[int, gs.Krige], structures: Structures, table: Table
) -> None:
    """Warn of each variable whose data lie far from a mean that counts as known."""
    for i, krige in kriges.items():
        of = f" of {structures.names[i]!r}" if len(structures.names) > 1 else ""
        check_known_mean(
            krige, table.data, table.variables == i, structures.deviations[i], of
        )

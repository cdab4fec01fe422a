"""The allowance for repairs, so that facies have the wanted proportions after them.

Repairing a forbidden contact gives a cell to the band between the two facies, so that
band is made narrower beforehand. For wanted proportions p, the fields are cut at

    q = p - g

where g is the share that repairs add to each category when the cut is at q. A pilot
simulation measures g on patches of the mesh. It is fitted as a polynomial in the local
proportions and the local cell size, and the equation is solved by fixed-point
iteration.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.accuracy import warn_accuracy
from ..core.mesh import Floats, Grid, Mesh, Values, is_even
from ..labels.locators import Line
from ..labels.maps import Columns, Map
from ..models.covariance import Covariance
from ..models.pointwise import kernel_of
from .cells import Cells
from .inputs import Label
from .patches import Patches, Pilot
from .proportions import Proportions
from .rules.bivariate_normal import rectangle
from .rules.thresholds import Truncation

_PILOT_CELLS = 1_500_000
"""The pilot simulates about so many cells, times the width of a patch's margin."""
_RARE_JUMP = 1e-5
"""If neighbours skip a band with no greater probability, no allowance is needed."""
_MOST_ITERATIONS = 20
_SETTLED_CHANGE = 1e-4
"""The iteration ends once the fitted shares change by less than this, on average."""
_MOST_MISS = 0.003
"""A mean proportion that misses the wanted one by more than this gives a warning."""
_NARROWEST_WITH_DATA = 0.02
"""With data, the allowance narrows no band below this proportion.

A datum needs a band to lie in, and so thin a band adds next to nothing to its share.
"""


def _jumps_matter(
    patches: Patches, truncation: Truncation, models: Sequence[Covariance]
) -> bool:
    """Tell whether neighbours skip a band often enough to shift a proportion."""
    edges = truncation.edges(list(patches.shares[:, patches.core]))
    cell = np.arange(math.prod(patches.shape)).reshape(1, *patches.shape)
    faces = list(patches.cells.faces())
    first = np.concatenate([cell[side].ravel() for side, _ in faces])
    second = np.concatenate([cell[side].ravel() for _, side in faces])
    across_faces = (patches.correlations(model)[:, first, second] for model in models)
    least = [each.min(initial=1.0) for each in across_faces]
    for number, own in enumerate(edges):
        r = min(least) if truncation.correlation else least[number]
        for low, high in itertools.pairwise(own[1:-1]):
            low, high = np.unique(np.broadcast_arrays(low, high), axis=1)
            if rectangle((-np.inf, low), (high, np.inf), r).max() > _RARE_JUMP:
                return True
    return False


def _roughness(mesh: Mesh, model: Covariance) -> list[Map]:
    """Return maps of how much the field changes across a cell, where cell size varies.

    Each map runs along one axis, and holds the square root of the variogram across a
    cell, at unit sill.
    """
    if not isinstance(mesh, Grid) or (model.warp and not model.on_the_globe):
        return []
    axes = list(map(np.unique, mesh.axes))
    tables = []
    kernel = kernel_of(model.typical, np.zeros(len(axes)))

    def add(number: int, lags: Floats) -> None:
        variogram = 1 - kernel.at(lags) / model.sill
        tables.append(Map([Line.of(number, axes[number])], np.sqrt(variogram + 1e-12)))

    if model.on_the_globe and axes[1].size > 1:  # Cells narrow towards the poles.
        west = np.zeros((len(axes), axes[0].size))
        west[0] = axes[0]
        east = west + np.median(np.diff(axes[1])) * np.eye(len(axes))[1, :, None]
        add(0, (kernel.places(east) - kernel.places(west)).T)
    for number, axis in enumerate(axes):
        if mesh.steps[number] is None and axis.size > 2 and not model.on_the_globe:
            add(number, np.outer(kernel.unit_steps[number], np.gradient(axis)))
    return tables


@dataclass(frozen=True, eq=False)
class _Polynomials:
    """A basis of cubic polynomials in up to three principal components of features.

    The features are the local proportions and the roughness, at the cells of the
    patches.
    """

    directions: Floats
    """The principal directions (direction, feature)."""
    ends: Floats
    """The least and the greatest value seen along each direction, as (direction, 2)."""

    @classmethod
    def of(cls, features: Floats) -> Self:
        centred = features - features.mean(axis=1, keepdims=True)
        variances, vectors = np.linalg.eigh(centred @ centred.T / features.shape[1])
        directions = vectors.T[variances > 1e-6][-3:]
        along = directions @ features
        return cls(directions, np.array([along.min(axis=1), along.max(axis=1)]).T)

    def terms(self, features: Sequence[Values]) -> Iterator[Values]:
        """Yield each monomial at the `features`, clipped to the range seen."""
        along = [
            np.clip((sum(map(np.multiply, row, features)) - low) / (high - low), 0, 1)
            - 0.5
            for row, (low, high) in zip(self.directions, self.ends, strict=True)
        ]
        for degree in range(4):
            yield from map(
                math.prod, itertools.combinations_with_replacement(along, degree)
            )


@dataclass(frozen=True, eq=False)
class Allowance:
    """The fitted share that repairs add to each category, anywhere in the domain."""

    roughness: Sequence[Map]
    polynomials: _Polynomials
    coefficients: Floats
    """The coefficients (term, category) of the polynomials."""
    narrowest: float
    """No proportion is lowered to less than this."""
    asked: Floats
    """The mean proportion of each category that the user asked for."""
    reached: Floats
    """The mean proportion of each category in the pilot, after repairs."""

    def before_repair(self, shares: Sequence[Values], columns: Columns) -> list[Values]:
        """Return the proportions to cut at, so that repairs lead to `shares`.

        `columns` are the coordinates of the places, one array for each axis.
        """
        features = [*shares, *(table.at(columns) for table in self.roughness)]
        wanted = list(shares)
        terms = self.polynomials.terms(features)
        for term, row in zip(terms, self.coefficients, strict=True):
            wanted = [
                share - gain * term for share, gain in zip(wanted, row, strict=True)
            ]
        kept = [
            np.where(np.greater(p, 0), np.maximum(q, np.minimum(p, self.narrowest)), 0)
            for p, q in zip(shares, wanted, strict=True)
        ]
        total = sum(kept)
        return [
            np.where(total > 0, q / np.maximum(total, 1e-300), p)
            for p, q in zip(shares, kept, strict=True)
        ]

    def warn_if_out_of_reach(self, categories: Sequence[Label]) -> None:
        """Warn if repairs alone give a category more than was asked for."""
        excess = self.reached - self.asked
        if np.abs(excess).max() > _MOST_MISS:
            k = int(excess.argmax())
            warn_accuracy(
                f"{categories[k]!r} was asked to take {self.asked[k]:.3f}, but the "
                f"least share that these cells allow is {self.reached[k]:.3f}, since "
                "it must keep a forbidden pair apart. Use finer cells, a smoother or "
                "longer latent model, or a larger share."
            )


def solve_allowance(
    mesh: Mesh,
    cells: Cells,
    shares: Proportions,
    truncation: Truncation,
    first: int,
    models: Sequence[Covariance],
    *,
    with_data: bool,
) -> Allowance | None:
    """Fit the allowance for a mesh, or return None if repairs are too rare to matter.

    `first` is the code of the first category in the lowest band.
    """
    margin = min(sum(max(len(split.bands) - 2, 0) for split in truncation.splits), 2)
    if not margin:
        return None
    some = Patches(mesh, cells, shares, 1, 64)
    if not (some.core.any() and _jumps_matter(some, truncation, models)):
        return None
    alike = (
        isinstance(mesh, Grid)
        and is_even(mesh)
        and not any(m.warp or m.local_terms for m in models)
    )
    patches = Patches(mesh, cells, shares, margin, 2048 if alike else 512)
    members = max(margin * _PILOT_CELLS // patches.inside.size, 1)
    pilot = Pilot(patches, truncation, first, models, members)

    widest = max(range(len(models)), key=lambda j: len(truncation.splits[j].bands))
    roughness = _roughness(mesh, models[widest])
    columns = patches.points
    features = np.array([*patches.shares, *(table.at(columns) for table in roughness)])
    polynomials = _Polynomials.of(features[:, patches.core])
    shape = patches.core.shape
    terms = [np.broadcast_to(term, shape) for term in polynomials.terms(list(features))]
    counts = patches.core.sum(axis=1)
    design = (np.array(terms) * patches.core).sum(axis=2).T / np.sqrt(counts)[:, None]
    varies = len(terms) > 1
    local = patches.shares if varies else patches.shares[:, patches.core][:, :1, None]
    asked = patches.shares[:, patches.core].mean(axis=1)

    start = np.zeros((len(terms), len(asked)))
    narrowest = _NARROWEST_WITH_DATA if with_data else 0.0
    by_roughness = roughness if varies else []
    found = Allowance(by_roughness, polynomials, start, narrowest, asked, asked)
    for _ in range(_MOST_ITERATIONS):
        cut_at = np.array(found.before_repair(list(local), columns))
        gains = pilot.gains(cut_at)
        reached = np.broadcast_to(cut_at, patches.shares.shape)[:, patches.core].mean(
            axis=1
        )
        reached += gains.sum(axis=1) / counts.sum()
        fitted = np.linalg.lstsq(design, gains.T / np.sqrt(counts)[:, None], 1e-4)[0]
        moved = design @ (fitted - found.coefficients)
        change = np.abs(moved).mean() / np.sqrt(counts).mean()
        found = replace(found, coefficients=fitted, reached=reached)
        if change < _SETTLED_CHANGE:
            break
    return found

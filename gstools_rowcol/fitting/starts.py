"""Where the search begins, whatever the user's model holds."""

import itertools
from collections.abc import Iterator, Sequence

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Floats
from .parameters import Parameters
from .search import Found, Search

_LENGTHS = 6
_RATIO = 5.0
"""Of the lengths of one term and the next."""
_NUGGET_SHARE = 0.15
_UNLIKE = 2.0
"""Extents that differ by less give no start of their own."""
_HEATS = ((5, 5), (2, 40))
"""How many of the best go on, and for how many steps."""
_NEAR_ENOUGH = 0.02


def neutral_stretch(places: Floats, *, temporal: bool) -> Floats:
    """Return factors for the axes that give time the extent of space."""
    spans, factors = np.ptp(places, axis=0), np.ones(places.shape[1])
    if temporal and spans[-1] and spans[:-1].any():
        factors[-1] = spans[:-1].max() / spans[-1]
    return factors


def _geometries(model: gs.CovModel, places: Floats) -> list[tuple[Floats, Floats]]:
    """Return the anis and angles of a circle, of the data's box, and of the model."""
    spans = np.ptp(places, axis=0)
    neutral = 1 / neutral_stretch(places, temporal=model.temporal)
    boxed = np.where(spans > 0, spans / (spans[0] or spans.max()), neutral)
    found: list[tuple[Floats, Floats]] = [(neutral[1:], 0 * model.angles)]
    if not model.latlon and np.ptp(np.log(boxed / neutral)) > np.log(_UNLIKE):
        found.append((boxed[1:] / boxed[0], 0 * model.angles))
    if not np.allclose(model.anis, neutral[1:]):
        found.append((model.anis, model.angles))
    return found


def spacing(places: Floats) -> float:
    """Return the usual distance to the nearest other place."""
    places = np.unique(places, axis=0)
    gaps = KDTree(places).query(places[:: 1 + len(places) // 1000], [2])[0]
    return float(np.median(gaps))


def _lengths(places: Floats) -> Floats:
    """Return some, from the spacing of the data to their extent."""
    if not np.ptp(places, axis=0).any():
        raise ValueError(
            "The data all lie at one place, and show no variogram. Give several places."
        )
    extent = np.linalg.norm(np.ptp(places, axis=0))
    return np.geomspace(min(spacing(places), extent / 8), extent / 2, _LENGTHS)


def _ranks(models: Sequence[gs.CovModel]) -> list[Floats]:
    """Return the user's order of the terms by length; for two kinds, its reverse."""
    own = np.argsort(np.argsort([x.len_scale for x in models], kind="stable"))
    own = own - own.mean()
    return [own, -own] if len({type(x) for x in models}) > 1 else [own]


def _candidates(parameters: Parameters) -> Iterator[tuple[object, Floats]]:
    """Yield starts, each with the family that it belongs to."""
    shapes, given = parameters.shapes, parameters.sills.given
    models = [shape.model for shape in shapes]
    shares = [(1 - _NUGGET_SHARE) / len(shapes)] * len(shapes) + [_NUGGET_SHARE]
    plain = parameters.coordinates(
        models, np.multiply.outer(shares, np.eye(len(given[0])))
    )
    yield "given", parameters.coordinates(models, given)
    geometries = _geometries(models[0], parameters.places[0])
    for (g, axes), (r, ranks) in itertools.product(
        enumerate(geometries), enumerate(_ranks(models))
    ):
        start = plain.copy()
        for shape in shapes:
            start[shape.index] = shape.resized(plain[shape.index], 1.0, axes)
        whitening = shapes[0].whitening(start[shapes[0].index])
        unit = shapes[0].size(start[shapes[0].index])
        for length in _lengths(parameters.places[0] @ whitening.T * unit):
            for shape, rank in zip(shapes, ranks, strict=True):
                size = length * _RATIO**rank
                start[shape.index] = shape.resized(plain[shape.index], size, axes)
            yield (g, r), start.copy()


def best_start(parameters: Parameters, search: Search) -> Found:
    """Try many, and follow the best few: a finite range has several maxima."""
    scored, seen, turns = [], set(), dict[object, int]()
    for family, start in _candidates(parameters):
        if start.tobytes() not in seen and np.isfinite(cost := search.cost(start)):
            scored.append((cost, family, start))
        seen.add(start.tobytes())
    if not scored:
        raise ValueError(
            "Under each model that was tried, some data determine others. Let the "
            "nugget be fitted, give a cond_err, or average data that nearly coincide."
        )
    ranked = []
    for cost, family, start in sorted(scored, key=lambda each: each[0]):
        turns[family] = turn = turns.get(family, 0) + 1
        ranked.append((turn, cost, start))  # The best of each family come first.
    found = [
        Found(x, cost, 0, np.inf) for _, cost, x in sorted(ranked, key=lambda x: x[:2])
    ]
    for count, steps in _HEATS:
        found = [
            search.descend(x.coordinates, _NEAR_ENOUGH, steps) for x in found[:count]
        ]
        found.sort(key=lambda each: each.cost + each.penalty)
    return found[0]

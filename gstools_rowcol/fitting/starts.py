"""Starting points for the likelihood search, so that the user need not guess well.

Besides the user's own model, the starts combine a few anisotropies with lengths from
the spacing of the data to their extent. A start is a vector of *coordinates*: the free
parameters, transformed so that they have no bounds.
"""

import itertools
from collections.abc import Iterator

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from ..core.mesh import Floats
from .parameters import Parameters
from .search import Found, Search

_LENGTHS = 6
"""The number of lengths that are tried for each anisotropy."""
_RATIO = 5.0
"""The ratio between the lengths of successive terms in a start."""
_NUGGET_SHARE = 0.15
"""The nugget's share of the variance in a start. The terms share the rest equally."""
_LEAST_BOX_RATIO = 2.0
"""The data's bounding box gives an anisotropy to try if its sides differ by more than
this factor."""
_ROUNDS = ((4, 4), (2, 40))
"""For each round of comparing the starts: how many go on, and for how many steps."""
_NEAR_ENOUGH = 0.02
"""A start is followed until a step would add less than this to the log-likelihood."""
_CLEAR_GAIN = 1.0
"""The log-likelihood that two terms must gain by swapping their ranges. For less, they
keep the user's order of length."""


def neutral_stretch(places: Floats, *, temporal: bool) -> Floats:
    """Return a scale for each axis, which gives time the same extent as space."""
    spans = np.ptp(places, axis=0)
    factors = np.ones(places.shape[1])
    if temporal and spans[-1] and spans[:-1].any():
        factors[-1] = spans[:-1].max() / spans[-1]
    return factors


def _geometries(model: gs.CovModel, places: Floats) -> list[tuple[Floats, Floats]]:
    """Return the (anis, angles) to try: isotropy, the data's box, and the model's own.

    The last two are left out where they are close to the first.
    """
    spans = np.ptp(places, axis=0)
    neutral = 1 / neutral_stretch(places, temporal=model.temporal)
    boxed = np.where(spans > 0, spans / (spans[0] or spans.max()), neutral)
    found: list[tuple[Floats, Floats]] = [(neutral[1:], 0 * model.angles)]
    if not model.latlon and np.ptp(np.log(boxed / neutral)) > np.log(_LEAST_BOX_RATIO):
        found.append((boxed[1:] / boxed[0], 0 * model.angles))
    if not np.allclose(model.anis, neutral[1:]):
        found.append((model.anis, model.angles))
    return found


def spacing(places: Floats) -> float:
    """Return the median distance from a place to the nearest other one."""
    places = np.unique(places, axis=0)
    gaps = KDTree(places).query(places[:: 1 + len(places) // 1000], [2])[0]
    return float(np.median(gaps))


def _lengths(places: Floats) -> Floats:
    """Return the lengths to try, from the spacing of the data to half their extent."""
    extent = np.linalg.norm(np.ptp(places, axis=0))
    return np.geomspace(min(spacing(places), extent / 8), extent / 2, _LENGTHS)


def _candidates(parameters: Parameters) -> Iterator[tuple[object, Floats]]:
    """Yield (family, start). The starts of one family differ only in their lengths."""
    shapes = parameters.shapes
    given = parameters.sills.given
    models = [shape.model for shape in shapes]
    shares = [(1 - _NUGGET_SHARE) / len(shapes)] * len(shapes) + [_NUGGET_SHARE]
    plain = parameters.coordinates(
        models, np.multiply.outer(shares, np.eye(len(given[0])))
    )
    yield "given", parameters.coordinates(models, given)
    ranks = np.argsort(np.argsort([x.len_scale for x in models], kind="stable"))
    for family, axes in enumerate(_geometries(models[0], parameters.places[0])):
        own = shapes[0].resized(plain[shapes[0].index], 1.0, axes)
        isometry = shapes[0].whitening(own) * shapes[0].size(own)
        for length in _lengths(parameters.places[0] @ isometry.T):
            start = plain.copy()
            for shape, rank in zip(shapes, ranks - ranks.mean(), strict=True):
                size = length * _RATIO**rank / shape.reach
                start[shape.index] = shape.resized(plain[shape.index], size, axes)
            yield family, start


def _swapped(parameters: Parameters, coordinates: Floats, pair: list[int]) -> Floats:
    """Return the start in which two terms take each other's range and sills."""
    models = parameters.models(coordinates)
    start = coordinates.copy()
    for one, other in (pair, pair[::-1]):
        shape = parameters.shapes[one]
        theirs = parameters.shapes[other]
        size = theirs.size(coordinates[theirs.index]) * theirs.reach / shape.reach
        axes = models[other].anis, models[other].angles
        start[shape.index] = shape.resized(coordinates[shape.index], size, axes)
    matrices = parameters.sills.matrices(coordinates[parameters.count :])
    matrices[pair] = matrices[pair[::-1]]
    start[parameters.count :] = parameters.sills.coordinates(matrices)
    return start


def best_start(parameters: Parameters, search: Search) -> Found:
    """Evaluate all the starts, follow the best few, and return the best result.

    One start would not do, since a model with a finite range has several local maxima
    of the likelihood. Last, terms of different kinds try swapping their ranges.
    """
    scored = []
    seen = set()
    turns = dict[object, int]()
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
    for count, steps in _ROUNDS:
        found = [
            search.descend(x.coordinates, _NEAR_ENOUGH, steps) for x in found[:count]
        ]
        found.sort(key=lambda each: each.cost + each.penalty)
    best = found[0]
    kinds = [type(shape.model) for shape in parameters.shapes]
    for one, other in itertools.combinations(range(len(kinds)), 2):
        if kinds[one] is not kinds[other]:
            start = _swapped(parameters, best.coordinates, [one, other])
            rival = search.descend(start, _NEAR_ENOUGH, _ROUNDS[-1][1])
            if rival.cost + rival.penalty < best.cost + best.penalty - _CLEAR_GAIN:
                best = rival
    return best

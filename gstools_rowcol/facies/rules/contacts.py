"""Finding the truncation tree in which exactly the forbidden pairs never meet.

Each node of the tree is a latent field cut into bands, and two categories meet if they
lie in neighbouring bands of the field that parts them. So the contact graph of a node
is a path of groups, and each group is again such a graph. The search for those groups
is a modular decomposition of the graph.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Literal

from .tree import Pair, Tree

Group = tuple[int, ...]
"""The codes of some categories."""
_MOST_TRIALS = 2000
"""The changes that `least_change` tries for 5 categories. It falls as 1 / count^2."""


class NoTree(ValueError):
    """No truncation tree has the wanted contacts. `groups` are the categories at fault.

    - "cut off": no chain of allowed contacts joins the groups.
    - "crowded": three or more groups must avoid each other, and a band has two sides.
    - "tangled": the contacts form a ring or a branch, and bands lie in a row.
    """

    def __init__(
        self, reason: Literal["cut off", "crowded", "tangled"], groups: Sequence[Group]
    ) -> None:
        super().__init__()
        self.reason = reason
        self.groups = groups


def _components(members: Group, linked: Callable[[int, int], bool]) -> list[Group]:
    """Return the connected components of the graph whose edges `linked` gives."""
    left = list(members)
    found = []
    while left:
        group = [left.pop(0)]
        for member in group:
            group += [other for other in left if linked(member, other)]
            left = [other for other in left if other not in group]
        found.append(tuple(sorted(group)))
    return found


def _alike_from_outside(pair: Group, members: Group, apart: set[Pair]) -> bool:
    """Tell whether `pair` lies in a module of the graph that is not all the `members`.

    A module is a group of which each outsider meets either all categories or none.
    """
    group = list(pair)
    for inside in group:
        group += [
            other
            for other in members
            if other not in group
            and ({other, inside} in apart) != ({other, pair[0]} in apart)
        ]
    return len(group) < len(members)


def derive(members: Group, apart: set[Pair]) -> Tree:
    """Return the tree of the `members` in which only the pairs `apart` never meet.

    With nothing apart, that is the sequence [a, [b, [c, d]]]. Raise `NoTree` if there
    is no such tree.
    """

    def avoid(a: int, b: int) -> bool:
        return frozenset((a, b)) in apart

    def meet(a: int, b: int) -> bool:
        return a != b and not avoid(a, b)

    if len(members) == 1:
        return members[0]
    if len(islands := _components(members, meet)) > 1:
        raise NoTree("cut off", islands)
    # Groups with no forbidden pair between them all meet each other. One of them takes
    # the outer band, or both outer bands, and the rest share the remaining band.
    if len(groups := _components(members, avoid)) > 1:
        pieces = [_components(group, meet) for group in groups]
        widest = max(pieces, key=len)
        rest = tuple(k for k in members if not any(k in piece for piece in widest))
        if len(widest) > 2:
            raise NoTree("crowded", widest)
        if min(map(len, pieces)) > 1:
            raise NoTree("tangled", [members])
        return tuple(derive(band, apart) for band in (widest[0], rest, *widest[1:]))

    # Otherwise the largest modules are the bands, and their contacts must form a path.
    bands = _components(
        members, lambda a, b: _alike_from_outside((a, b), members, apart)
    )
    beside = {band: [b for b in bands if meet(band[0], b[0])] for band in bands}
    degrees = sorted(map(len, beside.values()))
    if degrees != [1, 1] + [2] * (len(bands) - 2):
        raise NoTree("tangled", [members])
    path = [min(bands, key=lambda band: len(beside[band]))]
    while len(path) < len(bands):
        path += [band for band in beside[path[-1]] if band not in path]
    return tuple(derive(band, apart) for band in path)


def least_change(
    members: Group, apart: set[Pair], choices: Sequence[Pair]
) -> Sequence[Pair]:
    """Return the fewest of `choices` to toggle in `apart`, so that a tree exists.

    The search is limited, and returns no pairs if it finds nothing.
    """
    sizes = range(1, len(choices) + 1)
    changes = (c for size in sizes for c in itertools.combinations(choices, size))
    for change in itertools.islice(changes, _MOST_TRIALS * 25 // len(members) ** 2):
        try:
            derive(members, apart ^ set(change))
        except NoTree:
            continue
        return change
    return ()

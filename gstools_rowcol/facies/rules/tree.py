"""Truncation trees: each node is one latent field, cut into ordered bands."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ...core.mesh import Ints

Tree = int | tuple["Tree", ...]
Pair = frozenset[int]


def leaves(tree: Tree) -> list[int]:
    return (
        [tree] if isinstance(tree, int) else [k for band in tree for k in leaves(band)]
    )


@dataclass(frozen=True)
class Split:
    """One node of a tree."""

    bands: tuple[tuple[int, ...], ...]
    """The categories in each band, from low values of the field to high."""

    @property
    def categories(self) -> list[int]:
        return [k for band in self.bands for k in band]

    def band_of(self, codes: Ints) -> Ints:
        """Return the band of each category, or -1 if it is elsewhere in the tree."""
        table = np.full(128, -1, np.int8)
        for number, band in enumerate(self.bands):
            table[list(band)] = number
        return table[codes]


def splits(tree: Tree, present: Collection[int]) -> Iterator[Split]:
    """Yield the nodes, parents first, less the categories that are not `present`."""
    if not isinstance(tree, int):
        bands = (tuple(k for k in leaves(band) if k in present) for band in tree)
        yield Split(tuple(filter(None, bands)))
        for band in tree:
            yield from splits(band, present)


def kept_apart(tree: Tree, present: Collection[int]) -> set[Pair]:
    """Return the pairs that have a band between them."""
    return {
        frozenset(pair)
        for split in splits(tree, present)
        for low, band in enumerate(split.bands)
        for higher in split.bands[low + 2 :]
        for pair in itertools.product(band, higher)
    }

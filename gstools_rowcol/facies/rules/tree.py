"""Truncation trees: each node is one latent field, cut into ordered bands."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ...core.mesh import Ints

Tree = int | tuple["Tree", ...]
"""A category's code, or the bands of one latent field from low to high."""
Pair = frozenset[int]
"""The codes of two categories."""


def leaves(tree: Tree) -> list[int]:
    """Return the codes of all categories in a tree, from the lowest band on."""
    return (
        [tree] if isinstance(tree, int) else [k for band in tree for k in leaves(band)]
    )


@dataclass(frozen=True)
class Split:
    """One node of a truncation tree: a latent field's bands, and their categories."""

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
    """Yield the nodes of a tree, parents first, with only the `present` categories.

    A band that is left without categories is dropped.
    """
    if not isinstance(tree, int):
        bands = (tuple(k for k in leaves(band) if k in present) for band in tree)
        yield Split(tuple(filter(None, bands)))
        for band in tree:
            yield from splits(band, present)


def kept_apart(tree: Tree, present: Collection[int]) -> set[Pair]:
    """Return the pairs of categories that never meet, as a band lies between them."""
    return {
        frozenset(pair)
        for split in splits(tree, present)
        for low, band in enumerate(split.bands)
        for higher in split.bands[low + 2 :]
        for pair in itertools.product(band, higher)
    }

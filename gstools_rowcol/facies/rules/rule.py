"""The truncation rule in the user's own labels: reading, checking and showing it.

The rule is a tree. Each node is a latent Gaussian field cut into ordered bands, and
each band is a category or another node. Only neighbouring bands meet.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..categories import code_of
from ..inputs import Colours, Label, LabelPairs, NestedLabels
from ..plots import plot_rule
from .contacts import NoTree, derive, least_change
from .tree import Pair, Split, Tree, kept_apart, leaves, splits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _read_tree(rule: NestedLabels, categories: Sequence[Label]) -> Tree:
    """Convert nested lists of labels to nested tuples of category codes."""
    if not isinstance(rule, list | tuple):
        return code_of(rule, categories, "rule")
    if not rule:
        raise ValueError("rule holds an empty list. Put a category in each band.")
    bands = tuple(_read_tree(band, categories) for band in rule)
    return bands if len(bands) > 1 else bands[0]


def _read_pairs(forbidden: LabelPairs | None, categories: Sequence[Label]) -> set[Pair]:
    pairs = set()
    for pair in () if forbidden is None else forbidden:
        names = (
            [pair] if isinstance(pair, str) or not isinstance(pair, Iterable) else pair
        )
        codes = [code_of(name, categories, "forbidden") for name in names]
        if len(codes) != 2 or codes[0] == codes[1]:
            raise ValueError(
                f"forbidden holds {pair!r}, which is no pair of different categories. "
                "Give a list of pairs, as in [('sand', 'clay')]."
            )
        pairs.add(frozenset(codes))
    return pairs


def _named(groups: Iterable[Iterable[int]], categories: Sequence[Label]) -> list[Any]:
    """Convert groups of category codes to tuples of labels, in a fixed order."""
    return [
        tuple(categories[k] for k in group) for group in sorted(map(sorted, groups))
    ]


def _explain(
    error: NoTree,
    members: tuple[int, ...],
    apart: set[Pair],
    categories: Sequence[Label],
) -> str:
    """Return the message that says why no tree exists, and which pairs to change."""
    groups = " and ".join(
        str(list(group)) for group in _named(error.groups, categories)
    )
    reason = {
        "cut off": f"no category with a proportion above 0 may lie between {groups}",
        "crowded": f"{groups} must all avoid each other, and the band between "
        "them has only two sides",
        "tangled": f"the contacts among {groups} form a ring or a branch, and the "
        "bands of a field lie in a row",
    }[error.reason]
    meeting = [
        p for p in map(frozenset, itertools.combinations(members, 2)) if p not in apart
    ]
    forbidden = sorted(apart, key=sorted)
    allow = least_change(members, apart, forbidden) or forbidden[1:]
    remedy = f"Take {_named(allow, categories)} out of forbidden"
    if forbid := least_change(members, apart, meeting):
        remedy += f", or add {_named(forbid, categories)}"
    return f"No truncation tree has these contacts: {reason}. {remedy}."


@dataclass(frozen=True, repr=False)
class Rule:
    """A truncation tree. Print it, or draw it with `plot`."""

    _tree: Tree
    _categories: tuple[Label, ...]
    _shares: tuple[float, ...]

    @property
    def _present(self) -> list[int]:
        """The codes of the categories whose proportion is above 0."""
        return [k for k, share in enumerate(self._shares) if share > 0]

    @property
    def tree(self) -> list[NestedLabels]:
        """The nested lists that ``rule=`` takes."""

        def named(tree: Tree) -> Any:
            return (
                self._categories[tree] if isinstance(tree, int) else [*map(named, tree)]
            )

        return [named(self._tree)] if isinstance(self._tree, int) else named(self._tree)

    @property
    def forbidden(self) -> list[tuple[Label, Label]]:
        """The pairs of labels that never share a cell face."""
        return _named(kept_apart(self._tree, self._present), self._categories)

    def plot(self, ax: "Axes | None" = None, *, colors: Colours = None) -> "Axes":
        """Draw the rule as a square cut into bands, whose areas are the proportions."""
        return plot_rule(self._tree, self._categories, self._shares, ax, colors)

    def __repr__(self) -> str:
        return f"Rule({self.tree})"

    def __str__(self) -> str:
        numbers = itertools.count()

        def lines(tree: Tree, indent: str) -> Iterator[str]:
            if isinstance(tree, int):
                yield f"{indent}{self._categories[tree]} ({self._shares[tree]:.1%})"
            else:
                yield f"{indent}field {next(numbers)}, from low to high:"
                for band in tree:
                    yield from lines(band, indent + "  ")

        apart = [f"{a} never meets {b}" for a, b in self.forbidden]
        return "\n".join([*lines(self._tree, ""), *apart])


def read_rule(
    rule: "NestedLabels | Rule | None",
    forbidden: LabelPairs | None,
    shares: dict[Label, float],
) -> Rule:
    """Return the user's `rule`, checked against `forbidden`, or else derive one.

    `shares` holds the mean proportion of each label.
    """
    categories = tuple(shares)
    present = tuple(k for k, share in enumerate(shares.values()) if share > 0)
    apart = {p for p in _read_pairs(forbidden, categories) if p <= set(present)}
    if rule is None:
        try:
            tree = derive(present if apart else tuple(range(len(shares))), apart)
        except NoTree as error:
            raise ValueError(_explain(error, present, apart, categories)) from None
        return Rule(tree, categories, tuple(shares.values()))
    tree = _read_tree(rule.tree if isinstance(rule, Rule) else rule, categories)
    for code, name in enumerate(categories):
        if (count := leaves(tree).count(code)) > 1 or count < (code in present):
            raise ValueError(
                f"rule holds {name!r} {count} times. Put each category in it once."
            )
    if touching := apart - kept_apart(tree, present):
        raise ValueError(
            f"rule lets the forbidden {_named(touching, categories)} meet. Put a "
            "band with a proportion above 0 between them, or leave rule out."
        )
    return Rule(tree, categories, tuple(shares.values()))


def lowest_category(rule: Rule) -> int:
    """Return the code of the tree's first category whose proportion is above 0.

    That category lies in the lowest band of every field from the root down to it.
    """
    return next(k for k in leaves(rule._tree) if k in rule._present)


def splits_of(rule: Rule) -> tuple[Split, ...]:
    """Return the bands of each latent field, in the order of the fields' numbers."""
    return tuple(splits(rule._tree, rule._present))

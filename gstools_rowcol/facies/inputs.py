"""Type aliases for the arguments with which users describe facies."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..labels.inputs import UserArray

Label: TypeAlias = str | int | float | bool
UserLabels: TypeAlias = UserArray | Sequence[Label | None]
UserProportions: TypeAlias = Mapping[Any, UserArray] | UserArray
"""A mapping from label to proportion, or the proportions of the labels 0, 1, ..."""
Shares: TypeAlias = dict[Label, UserArray]
"""The checked proportion of each label: a number, or an array that varies in space."""
NestedLabels: TypeAlias = "Label | np.generic | Sequence[NestedLabels]"
LabelPairs: TypeAlias = Iterable[Sequence[Label]]

Colour: TypeAlias = str | Sequence[float]
Colours: TypeAlias = Sequence[Colour] | Mapping[Any, Colour] | None

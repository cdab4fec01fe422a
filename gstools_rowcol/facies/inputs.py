"""Named types for what users pass to describe facies."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..labels.inputs import UserArray

Label: TypeAlias = str | int | float | bool
UserLabels: TypeAlias = UserArray | Sequence[Label | None]
UserProportions: TypeAlias = Mapping[Any, UserArray] | UserArray
"""From label to share, or the shares of the labels 0, 1, ..."""
Shares: TypeAlias = dict[Label, UserArray]
"""Proportions that have been read."""
NestedLabels: TypeAlias = "Label | np.generic | Sequence[NestedLabels]"
LabelPairs: TypeAlias = Iterable[Sequence[Label]]

Colour: TypeAlias = str | Sequence[float]
Colours: TypeAlias = Sequence[Colour] | Mapping[Any, Colour] | None

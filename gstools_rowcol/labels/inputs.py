"""Named types for what users pass."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import xarray as xr
from gstools.normalizer import Normalizer
from numpy.typing import ArrayLike

UserArray: TypeAlias = ArrayLike
"""Numbers in a list, a range, an array, a pandas column or a DataArray."""
Template: TypeAlias = xr.DataArray | xr.Dataset
Positions: TypeAlias = UserArray | Sequence[Any] | Template
"""One array for each axis, each of any kind, or a template."""
UserArrays: TypeAlias = UserArray | Sequence[UserArray] | xr.Dataset
"""One array on the mesh, or several."""

ChunkLength: TypeAlias = int | str | Sequence[int] | None
UserChunks: TypeAlias = (
    int | str | Mapping[Hashable, ChunkLength] | Mapping[str, ChunkLength]
)

Term: TypeAlias = UserArray | Callable[..., ArrayLike] | None
"""A mean or a trend: a value, or a function of the coordinates."""
UserNormalizer: TypeAlias = Normalizer | type[Normalizer] | None
Store: TypeAlias = bool | str
"""Whether to keep a field, or the name to keep it under."""

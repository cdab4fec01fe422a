"""Type aliases for the arguments that users pass."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal, TypeAlias

import pandas as pd
import xarray as xr
from gstools.normalizer import Normalizer
from numpy.typing import ArrayLike

UserArray: TypeAlias = ArrayLike
"""Numbers in a list, a range, an array, a pandas column or a DataArray."""
Template: TypeAlias = xr.DataArray | xr.Dataset
"""An xarray object whose coordinates give the mesh and the labels of the result."""
Positions: TypeAlias = UserArray | Sequence[Any] | Template
"""One array-like for each of the model's axes, or a template."""
UserArrays: TypeAlias = UserArray | Sequence[UserArray] | xr.Dataset
"""One array on the mesh, or several."""

ChunkLength: TypeAlias = int | str | Sequence[int] | None
UserChunks: TypeAlias = (
    int | str | Mapping[Hashable, ChunkLength] | Mapping[str, ChunkLength]
)
"""The dask chunks of a lazy result: one length for all dims, or a length by dim."""

Term: TypeAlias = UserArray | Callable[..., ArrayLike] | None
"""A mean or a trend: a value, or a function of the coordinates."""
UserNormalizer: TypeAlias = Normalizer | type[Normalizer] | None
Store: TypeAlias = bool | str
"""Whether to keep a field, or the name to keep it under."""

Support: TypeAlias = (
    Literal["cell"]
    | UserArray
    | timedelta
    | Sequence[UserArray | timedelta]
    | pd.DataFrame
    | None
)
"""The side lengths of the boxes over which data are means, one entry for each axis."""
UserDriftTerm: TypeAlias = (
    Literal["linear", "quadratic"] | Callable[..., ArrayLike] | xr.DataArray
)
UserDrift: TypeAlias = UserDriftTerm | Sequence[UserDriftTerm | None] | None
"""The terms of the mean whose coefficients are unknown."""
UserTable: TypeAlias = pd.DataFrame | Mapping[str, UserArray] | UserArray
"""One column of values for each variable."""
ForeignMesh: TypeAlias = object
"""A mesh of meshio, PyVista, ogs5py, flopy or xugrid. These share no base class."""

"""The keywords of a call, for editors and type checkers."""

from typing import TypedDict

from numpy.typing import DTypeLike

from ..core.arguments import SeedOrKeep
from ..labels.inputs import Store, UserArray, UserArrays, UserChunks


class MultiOptions(TypedDict, total=False):
    """The keywords of a call to `MultiSRF`, which the other fields take too."""

    seed: SeedOrKeep
    realizations: int | range | None
    mask: UserArray | None
    chunks: UserChunks | None
    dtype: DTypeLike | None
    workers: int | None
    progress: bool | None
    post_process: bool


class Options(MultiOptions, total=False):
    """The keywords of the other fields. Each field takes only those of its own call."""

    store: Store
    point_volumes: UserArray
    ext_drift: UserArrays | None
    krige_store: Store

"""Reads the options of a call to a field, and samples at once or lazily in chunks.

A *batch* says what to sample: the seed, mesh, members, dtype and threads. A *lazy*
result is a dask array, each of whose chunks samples its own members and its own window
of the mesh.
"""

import math
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ..core.arguments import check_dtype, check_realizations, check_workers
from ..core.memory import require_memory
from ..core.mesh import window
from ..core.pickling import State
from ..core.progress import progress_bar
from ..core.threads import blas_threads
from ..labels.chunked import Chunks, lazy_array, read_chunks
from ..labels.dates import Clock, TimeUnit
from ..labels.inputs import UserChunks
from ..labels.layout import Layout
from ..planning.plan import Batch
from .call_lock import CallLock
from .export import ExportedField

Sample = Callable[[Batch], np.ndarray]


@dataclass(frozen=True, eq=False)
class _Blocks:
    """The function that dask calls to sample one chunk, given as a tuple of slices."""

    sample: Sample
    batch: Batch
    shape: tuple[int, ...]
    """The shape of one realization, in the dims of the result."""
    ensemble: bool
    """Whether the first slice of a chunk selects realizations."""

    def __call__(self, box: tuple[slice, ...]) -> np.ndarray:
        members = self.batch.members[box[0] if self.ensemble else slice(None)]
        mesh = window(self.batch.mesh, self.shape, box[-len(self.shape) :])
        with blas_threads(self.batch.workers):
            values = self.sample(replace(self.batch, mesh=mesh, members=members))
        return values.reshape([run.stop - run.start for run in box])


@dataclass(frozen=True, eq=False)
class Call:
    """The checked arguments that say where and how to sample."""

    layout: Layout
    members: range | None
    """The realizations, or None for a single field without that dim."""
    batch: Batch
    progress: bool | None
    chunks: Chunks | None = None
    """The chunk lengths along each dim, or None for a result in memory."""
    split: bool = False
    """Whether the chunks are windows of the mesh."""

    def progress_bar(self) -> AbstractContextManager[None]:
        return progress_bar(wanted=False if self.chunks else self.progress)

    def run(self, sample: Sample) -> np.ndarray:
        """Return the sampled array, or a dask array if the call has chunks.

        A dask array calls `sample` later, so nothing may change what `sample` does.
        """
        if not self.chunks:
            return sample(self.batch)
        blocks = _Blocks(
            sample, self.batch, self.layout.shape, self.members is not None
        )
        return lazy_array(blocks, self.chunks, self.batch.dtype)


@dataclass(frozen=True)
class CallOptions:
    """The keywords of a call, as the user gave them."""

    realizations: int | range | None
    dtype: DTypeLike | None
    workers: int | None
    chunks: UserChunks | None
    progress: bool | None


class CallReader:
    """A mixin that holds a field's default options, and merges in those of a call."""

    def _set_defaults(
        self,
        dtype: DTypeLike,
        workers: int | None,
        time_unit: TimeUnit,
        *,
        progress: bool | None,
    ) -> None:
        self._call_lock = CallLock()
        self._clock = Clock(time_unit)
        self._dtype: np.dtype = check_dtype(dtype)
        if workers is not None:
            check_workers(workers)
        self._workers = workers
        self._progress = progress

    @property
    def _components(self) -> int:
        """The number of components of a vector field, or 0 for a scalar one."""
        return 0

    def _arguments(self) -> State:
        options = {"workers": self._workers, "progress": self._progress}
        return {**options, "time_unit": self._clock.unit}

    def _read_call(
        self,
        layout: Layout,
        seed: int,
        given: CallOptions,
        scratch: float,
        *,
        can_split: bool,
        variables: int = 0,
    ) -> Call:
        """Return the checked call, and refuse one that cannot fit in memory.

        `scratch` is the working memory in bytes for each node. `can_split` tells
        whether the field can be split in space. `variables` counts those of a
        multivariate field, which lie along an axis after the realizations.
        """
        members = check_realizations(given.realizations)
        chunks = given.chunks
        if chunks is None and layout.chunks:
            chunks = {}
        chunks = None if chunks is False else chunks
        workers = self._workers if given.workers is None else given.workers
        # dask runs one chunk on each core already.
        one_each = workers is None and chunks is not None
        threads = 1 if one_each else check_workers(workers)
        dtype = self._dtype if given.dtype is None else check_dtype(given.dtype)
        batch = Batch(seed, layout.mesh, members or range(1), dtype, threads)
        progress = self._progress if given.progress is None else given.progress
        if chunks is None:
            more = variables * len(batch.members) * dtype.itemsize
            batch.require_memory(scratch + more)
            return Call(layout, members, batch, progress)

        count = len(batch.members)
        require_memory(8.0 * count, f"Numbering {count:,} realizations", "Take fewer.")
        if chunks == "auto" and not can_split:
            chunks = dict.fromkeys(layout.dims, -1)
        leading: dict[Hashable, int] = {"realization": len(members)} if members else {}
        sizes = {**leading, **dict(zip(layout.dims, layout.shape, strict=True))}
        lengths = read_chunks(chunks, layout.chunks, sizes, dtype)
        largest = tuple(map(max, lengths))
        first = len(leading)
        held = (1 + variables) * math.prod(largest) * dtype.itemsize
        size = held + math.prod(largest[first:]) * scratch
        require_memory(size, f"A chunk of shape {largest}", "Ask for smaller chunks.")
        if components := variables or self._components:
            lengths = (*lengths[:first], (components,), *lengths[first:])
        split = largest[first:] != layout.shape
        return Call(layout, members, batch, progress, lengths, split)


class GeneratedField(CallReader, ExportedField):
    """The base of the fields that sample one variable, scalar or vector."""

    @property
    def _components(self) -> int:
        return self.dim if self.value_type == "vector" else 0

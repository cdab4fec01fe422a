"""What the fields that own generators share: running a call at once, or in chunks."""

import math
from collections.abc import Hashable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ..core.arguments import SeedOrKeep, check_dtype, check_realizations, check_workers
from ..core.memory import require_memory
from ..core.mesh import window
from ..core.pickling import State
from ..core.progress import progress_bar
from ..core.threads import blas_threads
from ..generators.choice import CannotSplit
from ..generators.request import Draw, Request
from ..labels.chunked import lazy_array, read_chunks
from ..labels.dates import Clock, TimeUnit
from ..labels.inputs import UserChunks
from ..labels.layout import Layout
from .base import LabelledField


class Job(Protocol):
    """All that a call samples from."""

    @property
    def scratch(self) -> float:
        """The working memory for each node, in bytes."""

    def draw(self, seed: SeedOrKeep, request: Request) -> Draw: ...


@dataclass(frozen=True, eq=False)
class _Blocks:
    """A job that is frozen, and samples any box of its result."""

    job: Job
    seed: int
    request: Request
    shape: tuple[int, ...]
    """That of the layout."""
    ensemble: bool

    def __call__(self, box: tuple[slice, ...]) -> np.ndarray:
        members = self.request.members[box[0] if self.ensemble else slice(None)]
        mesh = window(self.request.mesh, self.shape, box[-len(self.shape) :])
        request = replace(self.request, mesh=mesh, members=members, stage="chunk")
        with blas_threads(request.workers):
            values = self.job.draw(self.seed, request).values
        return values.reshape([run.stop - run.start for run in box])


@dataclass(frozen=True, eq=False)
class Call:
    """The checked arguments that say where and how to sample."""

    layout: Layout
    members: range | None
    request: Request
    chunks: UserChunks | None
    """None for a result in memory."""
    progress: bool | None
    components: int

    def run(self, job: Job, seed: SeedOrKeep) -> Draw:
        if self.chunks is None:
            self.request.require_memory(job.scratch)
            with progress_bar(self.progress):
                return job.draw(seed, self.request)
        try:
            return self._lazy(job, seed, self.chunks)
        except CannotSplit:
            if self.chunks != "auto":
                raise
        return self._lazy(job, seed, dict.fromkeys(self.layout.dims, -1))

    def _lazy(self, job: Job, seed: SeedOrKeep, asked: UserChunks) -> Draw:
        layout, request, ensemble = self.layout, self.request, self.members is not None
        sizes: dict[Hashable, int] = (
            {"realization": len(request.members)} if ensemble else {}
        )
        sizes.update(zip(layout.dims, layout.shape, strict=True))
        chunks = read_chunks(asked, layout.chunks, sizes, request.dtype)
        largest = tuple(map(max, chunks))
        require_memory(
            math.prod(largest) * request.dtype.itemsize
            + math.prod(largest[ensemble:]) * job.scratch,
            f"A chunk of shape {largest}",
            "Ask for smaller chunks.",
        )
        split = largest[ensemble:] != layout.shape
        if self.components:
            chunks = (*chunks[:ensemble], (self.components,), *chunks[ensemble:])
        draw = job.draw(seed, replace(request, stage="plan", split=split))
        blocks = _Blocks(deepcopy(job), draw.seed, request, layout.shape, ensemble)
        draw.values = lazy_array(blocks, chunks, request.dtype)
        return draw


class GeneratedField(LabelledField):
    def _set_defaults(
        self,
        dtype: DTypeLike,
        workers: int | None,
        progress: bool | None,
        time_unit: TimeUnit,
    ) -> None:
        self._clock = Clock(time_unit)
        self._dtype: np.dtype = check_dtype(dtype)
        check_workers(workers)
        self._workers, self._progress = workers, progress

    def _arguments(self) -> State:
        return {
            "workers": self._workers,
            "progress": self._progress,
            "time_unit": self._clock.unit,
        }

    def _read_call(
        self,
        layout: Layout,
        realizations: int | range | None,
        dtype: DTypeLike | None,
        workers: int | None,
        chunks: UserChunks | None,
        progress: bool | None,
    ) -> Call:
        members = check_realizations(realizations)
        if chunks is None and layout.chunks:
            chunks = {}
        chunks = None if chunks is False else chunks
        workers = self._workers if workers is None else workers
        # dask runs one chunk on each core already.
        threads = (
            1 if workers is None and chunks is not None else check_workers(workers)
        )
        dtype = self._dtype if dtype is None else check_dtype(dtype)
        request = Request(layout.mesh, members or range(1), dtype, threads)
        progress = self._progress if progress is None else progress
        components = self.dim * (self.value_type == "vector")
        return Call(layout, members, request, chunks, progress, components)

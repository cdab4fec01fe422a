"""What `CondSRF` and `MultiSRF` share: the path of a call through the kriging."""

from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np

from .conditioning.cache import KrigingCache
from .conditioning.kriged import Kriged
from .conditioning.kriging import require_room
from .conditioning.plan import ConditionedPlan, KrigingPlan
from .conditioning.request import KrigingRequest
from .core.arguments import check_tol, check_workers
from .core.last import Last
from .core.mesh import Floats
from .core.progress import progress_bar
from .fields.export import as_positions
from .fields.generated import Call, CallReader
from .fields.processing import Processings
from .fitting.checked import CheckedField
from .labels.axes import ModelAxes
from .labels.inputs import UserArray
from .labels.layout import Layout, Record
from .planning.method import Attributes
from .planning.plan import Batch

Result = TypeVar("Result")


@dataclass(frozen=True)
class UserMesh:
    """Where a call asks for its result, as the user gave it."""

    pos: Any
    mesh_type: str
    axes: Sequence[Hashable] | None
    mask: UserArray | None

    def unwrapped(self, own: ModelAxes) -> Self:
        """Return a copy in which another library's mesh becomes its cell centres."""
        if not (found := as_positions(self.pos, own.names)):
            return self
        mesh_type = "unstructured" if found[1] is None else "structured"
        return replace(self, pos=found[0], mesh_type=mesh_type, axes=found[1])


@dataclass(frozen=True, eq=False)
class Simulated:
    """The conditioned fields of one call, and what they were made from."""

    values: np.ndarray
    """(realization, variable, *mesh shape), or a lazy array in the result's shape."""
    record: Record
    kriged: Kriged
    plan: ConditionedPlan
    processing: Processings


class ConditionedField(CheckedField, CallReader, Generic[Result]):
    """A field with data. A subclass reads its model and labels its `Result`."""

    _cache: KrigingCache
    if TYPE_CHECKING:

        @property
        def _axes(self) -> ModelAxes: ...

    def _kriging_request(self, target: UserMesh, **options: Any) -> KrigingRequest:
        """Read the mesh and the model of a call. `options` are the subclass's own."""
        raise NotImplementedError

    def _processing(
        self, layout: Layout, mask: UserArray | None, *, wanted: bool
    ) -> Processings:
        """Return the steps from a Gaussian field to the user's values.

        These are the mask and, if `wanted`, the mean, the normalizer and the trend.
        """
        raise NotImplementedError

    def _plan_conditioned(
        self, plan: KrigingPlan, batch: Batch, *, split: bool
    ) -> ConditionedPlan:
        """Join a kriging to the plan of the unconditional fields."""
        raise NotImplementedError

    def _label_kriged(
        self, request: KrigingRequest, values: Floats, name: str, attrs: Attributes
    ) -> Result:
        """Label a kriging mean or variance (variable, *mesh shape)."""
        raise NotImplementedError

    def _simulate(
        self, request: KrigingRequest, call: Call, processing: Processings
    ) -> Simulated:
        """Plan a call and sample it. The caller holds the lock."""
        batch = call.batch
        with call.progress_bar():
            dtype = None if call.split else batch.dtype
            kriged = self._cache.serve(request, dtype, batch.workers, split=call.split)
            plan = self._plan_conditioned(kriged.plan, batch, split=call.split)
            if call.chunks:
                plan = plan.detached()
                processing = processing.detached(split=call.split)
            with (
                self._call_lock.released() if plan.field.is_immutable else nullcontext()
            ):
                values = call.run(partial(kriged.sample, plan, processing, Last()))
        attrs = {**plan.attrs, **(kriged.bounded.attrs if kriged.bounded else {})}
        return Simulated(values, Record(attrs, call.members), kriged, plan, processing)

    def _kriging_mean(
        self, target: UserMesh, *, post_process: bool, **options: Any
    ) -> Result:
        with self._call_lock, progress_bar(wanted=self._progress):
            request = self._kriging_request(target.unwrapped(self._axes), **options)
            processing = self._processing(
                request.layout, target.mask, wanted=post_process
            )
            kriged = self._kriged(request, np.dtype(float))
            with self._call_lock.released():
                mean = kriged.mean(processing)
            return self._label_kriged(request, mean, "kriging_mean", {})

    def _kriging_variance(
        self, target: UserMesh, tol: float | None, **options: Any
    ) -> Result:
        tol = check_tol(tol)
        with self._call_lock, progress_bar(wanted=self._progress):
            request = self._kriging_request(target.unwrapped(self._axes), **options)
            masking = self._processing(request.layout, target.mask, wanted=False)
            kriged = self._kriged(request, None)
            with self._call_lock.released():
                variance, attrs = kriged.measured_variance(tol, masking.parts[0].mask)
            return self._label_kriged(request, variance, "kriging_variance", attrs)

    def _kriged(self, request: KrigingRequest, dtype: np.dtype | None) -> Kriged:
        require_room(request.layout.mesh, request.model.variable_count)
        return self._cache.serve(request, dtype, check_workers(self._workers))

"""The conditioned random field."""

import threading
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import gstools as gs
import numpy as np
from gstools.field import Field
from gstools.field.generator import Generator
from numpy.typing import DTypeLike

from .conditioned import Simulated, UserMesh
from .conditioning.cache import KrigingCache
from .conditioning.data.conditioning_data import (
    ConditioningData,
    prior_of,
    summary_of,
    with_more_data,
)
from .conditioning.data.data_set import read_data_set
from .conditioning.data.drift import monomial_numbers, monomials
from .conditioning.model import KrigingModel
from .conditioning.own_kriging import overrides, without_fields
from .conditioning.plan import ConditionedPlan, FieldPlan, KrigingPlan, plan_conditioned
from .conditioning.request import KrigingRequest
from .core.arguments import SeedOrKeep, check_workers, next_seed
from .core.mesh import Floats
from .core.pickling import State
from .core.signatures import documented, for_mesh_type, unannotated, with_options_of
from .fields.base import require_free_name, stock_positions, store_in
from .fields.deferred import Deferred, computed_fields
from .fields.generated import Call, CallOptions, GeneratedField
from .fields.model_maps import located
from .fields.processing import Processing, Processings
from .fields.text import field_repr
from .fitting.report import Fit
from .fitting.survey import Survey
from .generators.choice import GeneratorChoice, options_of_field
from .labels.axes import ModelAxes
from .labels.dates import TimeUnit
from .labels.inputs import (
    Positions,
    Store,
    Support,
    UserArray,
    UserArrays,
    UserChunks,
    UserDrift,
)
from .labels.layout import DataArray, Layout, Record, label
from .models.nonstationary import maps_in
from .planning.method import Attributes
from .planning.plan import Batch
from .predicting import PredictingField

_KRIGE_LOCK = threading.Lock()
"""Fields on several threads may store their results in one kriging object."""


def _raw_field(plan: FieldPlan, batch: Batch) -> Floats:
    """Return the unconditional field without its nugget: GSTools' "raw_field"."""
    return plan.sample(batch, nugget=False)[0]


class CondSRF(PredictingField[DataArray], GeneratedField, gs.CondSRF):
    """A ``gstools.CondSRF`` with the exact conditional covariance, as DataArrays.

    Each call reads the kriging object afresh, so it follows ``set_condition`` and
    changes of the model.

    Parameters
    ----------
    krige : gstools.Krige
        Any kind. Its mean, normalizer, trend, drift, `exact` and `cond_err` apply.
    generator, dtype, workers, progress, time_unit, seed, tol, **generator_kwargs
        As in `SRF`.

    Examples
    --------
    >>> krige = gs.krige.Ordinary(gs.Exponential(dim=1, len_scale=5), [2, 7], [1, 3])
    >>> fields = CondSRF(krige, seed=1).structured([range(10)], realizations=3)
    >>> fields.sel(x=7).values
    array([3., 3., 3.])
    """

    # GSTools keeps these in the kriging object, where another user of it moves them.
    field_shape = Field.field_shape
    mesh_type = Field.mesh_type
    _reserved_names = ("kriging_mean", "kriging_variance", "polar")

    @unannotated
    def __init__(
        self,
        krige: gs.Krige,
        generator: str | type[Generator] = "auto",
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        progress: bool | None = None,
        time_unit: TimeUnit = None,
        seed: SeedOrKeep = None,
        tol: float | None = None,
        **generator_kwargs: Any,
    ) -> None:
        if not isinstance(krige, gs.Krige | ConditioningData):
            raise ValueError(
                f"krige={krige!r} is no kriging object. Build one first, such as "
                "gs.krige.Ordinary(model, cond_pos, cond_val)."
            )
        self._krige = krige
        self._cache = KrigingCache()
        self._set_defaults(dtype, workers, time_unit, progress=progress)
        if isinstance(krige, ConditioningData):
            self._clock = krige.clock
        self._forget_labels()
        Field.__init__(
            self, krige.model, "scalar", krige.mean, krige.normalizer, krige.trend
        )
        self.set_generator(generator, **options_of_field(seed, tol, generator_kwargs))

    @property
    def pos(self) -> Floats | tuple[Floats, ...] | None:
        """The positions of the last call; before any, those of the kriging object."""
        if self._layout is None and self.krige.pos is not None:
            self.set_pos(self.krige.pos, self.krige.mesh_type)
        return super().pos

    @pos.setter
    def pos(self, pos: Positions) -> None:
        self.set_pos(pos, self.mesh_type)

    @documented()
    def __call__(
        self,
        pos: Positions | None = None,
        seed: SeedOrKeep = np.nan,
        mesh_type: str = "unstructured",
        post_process: bool = True,
        store: Store | Sequence[Store] = True,
        krige_store: Store | Sequence[Store] = True,
        *,
        ext_drift: UserArrays | None = None,
        chunk_size: int | None = None,
        realizations: int | range | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
        chunks: UserChunks | None = None,
        progress: bool | None = None,
        **own_options: Any,
    ) -> DataArray:
        """Sample the field."""
        with self._call_lock:
            names, saves = self.get_store_config(store, fld_cnt=3)
            for name, save in zip(names, saves, strict=True):
                self._store_config(save and name)
            krige_names = self._krige_store_config(krige_store)
            target = UserMesh(pos, mesh_type, axes, mask)
            request = self._kriging_request(
                target, ext_drift=ext_drift, own_options=own_options
            )
            layout = request.layout
            processing = self._processing(layout, mask, wanted=post_process)
            seed = next_seed(seed, self._choice.seed)
            given = CallOptions(realizations, dtype, workers, chunks, progress)
            can_split = not request.has_cells and self._choice.can_split(
                request.model.shapes[0], layout.mesh
            )
            call = self._read_call(
                layout, seed, given, processing.scratch, can_split=can_split
            )
            done = self._simulate(request, call, processing)
            self._store_by_products(done, call, names, saves, krige_names)
            return self._finish(done.values, names[0], done.record, save=saves[0])

    structured = for_mesh_type(__call__, "structured")
    unstructured = for_mesh_type(__call__, "unstructured")
    polar = with_options_of(__call__, GeneratedField.polar)
    mesh = with_options_of(__call__, GeneratedField.mesh)

    @documented()
    def condition(
        self,
        cond_pos: Positions,
        cond_val: UserArray | None = None,
        cond_err: UserArray = "nugget",
        *,
        exact: bool = False,
        unbiased: bool = False,
        lower: UserArray | None = None,
        upper: UserArray | None = None,
        support: Support = None,
        drift: UserDrift = None,
    ) -> "CondSRF":
        """Return a field with these data too.

        `unbiased` and `drift` add to those of this field, and hold for all the data.
        """
        krige = self.krige
        if len(krige.cond_ext_drift) or overrides(krige):
            raise ValueError(
                f"{krige.name} has an ext_drift, or kriges in its own way, so no data "
                "can be added to it. Give all the data to SRF.condition, with drift=."
            )
        clock = replace(self._clock)
        own = ModelAxes.of(self.model, clock)
        bounds = (lower, upper)
        data = read_data_set(
            cond_pos,
            cond_val,
            cond_err,
            own,
            exact=exact,
            bounds=bounds,
            support=support,
        )
        clock.require_calendar(self._clock.calendar)
        joined = with_more_data(krige, data, clock, unbiased=unbiased, drift=drift)
        return conditioned(joined, self._options(), self._layout)

    @documented()
    def kriging_mean(
        self,
        pos: Positions | None = None,
        mesh_type: str = "unstructured",
        post_process: bool = True,
        *,
        ext_drift: UserArrays | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        **own_options: Any,
    ) -> DataArray:
        """Return the kriged field, by default at the positions of the last call.

        As in GSTools, a normalizer is undone on the mean, which gives the median.
        """
        return self._kriging_mean(
            UserMesh(pos, mesh_type, axes, mask),
            post_process=post_process,
            ext_drift=ext_drift,
            own_options=own_options,
        )

    @documented()
    def kriging_variance(
        self,
        pos: Positions | None = None,
        mesh_type: str = "unstructured",
        *,
        ext_drift: UserArrays | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        tol: float | None = None,
        **own_options: Any,
    ) -> DataArray:
        """Return the kriging variance, in the units of the normalized field."""
        if tol is not None and "__call__" in overrides(self.krige):
            own_options["tol"] = tol  # Such a class gives the variance itself.
            tol = None
        target = UserMesh(pos, mesh_type, axes, mask)
        return self._kriging_variance(
            target, tol, ext_drift=ext_drift, own_options=own_options
        )

    def _kriging_request(self, target: UserMesh, **options: Any) -> KrigingRequest:
        own_options = options["own_options"]
        if own_options and "__call__" not in overrides(self.krige):
            raise TypeError(
                f"{self.name} got an unexpected keyword argument {min(own_options)!r}. "
                "Leave it out: only a kriging class with its own __call__ takes more."
            )
        layout = self._read_layout(target.pos, target.mesh_type, target.axes)
        model = self.model
        if maps_in(model):
            kept = self._read_mask(target.mask, layout)
            model = located(model, self._axes, layout, kept, data=[self.krige.cond_pos])
        return KrigingRequest(
            KrigingModel.of_one(self._choice.read(model)),
            {0: self.krige},
            layout,
            self._axes,
            self._choice,
            masked=target.mask is not None,
            **options,
        )

    def _processing(
        self, layout: Layout, mask: UserArray | None, *, wanted: bool
    ) -> Processings:
        kept = self._read_mask(mask, layout)
        return Processings([Processing.of(self, layout, kept, wanted=wanted)])

    def _plan_conditioned(
        self, plan: KrigingPlan, batch: Batch, *, split: bool
    ) -> ConditionedPlan:
        return plan_conditioned(self._choice, plan, batch, split=split)

    def _plan_members(self, plan: KrigingPlan, batch: Batch) -> ConditionedPlan:
        choice = GeneratorChoice("auto", plan.kriging.model.shapes[0], {})
        return plan_conditioned(choice, plan, batch, split=False)

    @property
    def _last_seed(self) -> int:
        return self._choice.seed

    def _described(self, request: KrigingRequest) -> Attributes:
        return {"model": request.model.shapes[0].description}

    def _label_kriged(
        self, request: KrigingRequest, values: Floats, name: str, attrs: Attributes
    ) -> DataArray:
        record = Record(self._described(request) | attrs)
        return label(request.layout, values, name, record)

    def _store_by_products(
        self,
        done: Simulated,
        call: Call,
        names: Sequence[str],
        saves: Sequence[bool],
        krige_names: Sequence[str | None],
    ) -> None:
        """Store the fields that GSTools stores beside the result.

        Each is computed when it is first used.
        """
        kriged = done.kriged
        shape = call.layout.mesh.shape
        moments: list[Callable[[], Floats]]
        moments = [partial(kriged.mean, done.processing), kriged.variance]
        with _KRIGE_LOCK:
            self._adopt(call.layout)
            for name, moment in zip(krige_names, moments, strict=True):
                if name:
                    store_in(self.krige, name, Deferred(moment, shape))
        if saves[2]:
            self._store(names[2], Deferred(kriged.mean, shape), Record())
        if saves[1]:
            raw = partial(_raw_field, done.plan.field.detached(), call.batch)
            self._store(
                names[1], Deferred(raw, (*done.record.shape, *shape)), done.record
            )

    def _krige_store_config(self, store: Store | Sequence[Store]) -> list[str | None]:
        """Return the names under which to store the kriging's mean and variance."""
        krige = self.krige
        config = zip(*krige.get_store_config(store, fld_cnt=2), strict=True)
        names = [name if save else None for name, save in config]
        for name in filter(None, names):
            taken = hasattr(type(krige), name) or name in vars(krige)
            require_free_name(krige, name, "krige_store", taken=taken)
        return names

    def _survey(self, job: str) -> Survey:
        """Return the data for a `job` such as a fit or a cross-validation."""
        if overrides(self.krige):
            raise ValueError(
                f"{self.krige.name} kriges in its own way, which {job} cannot follow. "
                "Use one of GSTools' own kriging classes, or SRF.condition."
            )
        workers = check_workers(self._workers)
        return Survey({0: self.krige}, self.model, self._axes, self._layout, workers)

    def _with_model(self, model: gs.CovModel) -> "CondSRF":
        """Return a field with the same data and options, under another model."""
        krige = without_fields(self.krige)
        krige.model = model
        if not isinstance(krige, ConditioningData):
            krige.set_condition()  # Its own matrix is of the old model.
        return conditioned(krige, self._options(), self._layout)

    def _adopt(self, layout: Layout) -> bool:
        """Take on new positions, in the kriging object too. Tell if they moved."""
        first = self._layout is None
        moved = super()._adopt(layout)
        if moved and not first:
            self.krige.delete_fields()
        self.krige.set_pos(*stock_positions(layout.mesh))
        return moved

    def _holders_of_positions(self) -> list[Field]:
        return [self.krige, self]

    @documented()
    def set_generator(
        self, generator: str | type[Generator], **generator_kwargs: Any
    ) -> None:
        """Replace the generator and all its options, the seed included."""
        choice = GeneratorChoice(generator, self.model, generator_kwargs)
        choice.require_conditionable()
        self._choice = choice

    @property
    def generator(self) -> Generator:
        """The generator of the last call; before any, the likeliest one."""
        return self._choice.generator

    def __repr__(self) -> str:
        own = {**prior_of(self.krige), **summary_of(self.krige)}
        return field_repr(self, **own, **self._choice.arguments())

    def _options(self) -> State:
        """Return the arguments of the constructor, all but the kriging object."""
        own = {"dtype": self._dtype.name}
        return {**super()._arguments(), **self._choice.arguments(), **own}

    def _arguments(self) -> State:
        options = self._options()
        options["krige_stored"] = computed_fields(self.krige)
        options["fit"] = self._fit and self._fit.state()
        if isinstance(self.krige, ConditioningData):
            return {**options, "krige": self.krige.arguments()}
        krige = without_fields(self.krige)
        if numbers := monomial_numbers(krige):  # GSTools' monomials do not pickle.
            krige.set_drift_functions(None)
        return {**options, "krige": krige, "drift": numbers}

    def _rebuild(self, **arguments: Any) -> None:
        if isinstance(krige := arguments.pop("krige"), dict):
            krige = ConditioningData.rebuilt(krige)
        if drift := arguments.pop("drift", None):  # 0.1.0 stored an order.
            krige.set_drift_functions(
                drift if isinstance(drift, int) else monomials(krige.dim, drift)
            )
        for name, values in arguments.pop("krige_stored", {}).items():
            store_in(krige, name, values)
        fit = arguments.pop("fit", None)
        CondSRF.__init__(self, krige, **arguments)
        self._fit = fit and Fit.rebuilt(fit)


def conditioned(krige: gs.Krige, options: State, layout: Layout | None) -> CondSRF:
    """Return a new conditioned field, which starts on the positions of `layout`."""
    field = CondSRF(krige, **options)
    if layout:
        field.set_pos(layout)
    return field

"""The conditioned random field."""

import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import gstools as gs
import numpy as np
from gstools.field import Field
from gstools.field.generator import Generator
from numpy.typing import DTypeLike

from .conditioning.base import require_room
from .conditioning.data.conditioning_data import (
    ConditioningData,
    prior_of,
    summary_of,
    with_more_data,
)
from .conditioning.data.data_set import read_data_set
from .conditioning.data.drift import monomial_numbers, monomials
from .conditioning.last_kriging import Asked, LastKriging
from .conditioning.own_kriging import overrides, without_fields
from .conditioning.plan import FieldPlan, plan_conditioned
from .core.arguments import SeedOrKeep, check_workers, next_seed
from .core.last import Last
from .core.mesh import Floats
from .core.pickling import State
from .core.progress import progress_bar
from .core.signatures import documented, for_mesh_type, unannotated, with_options_of
from .fields.base import require_free_name, stock_positions, store_in
from .fields.deferred import Deferred, computed_fields
from .fields.generated import CallOptions, GeneratedField
from .fields.model_maps import located
from .fields.processing import Processing
from .fields.text import field_repr
from .fitting.checked import CheckedField
from .fitting.report import Fit
from .fitting.survey import Survey
from .generators.choice import GeneratorChoice, options_of_field
from .labels.axes import ModelAxes
from .labels.dates import TimeUnit
from .labels.inputs import Positions, Store, UserArray, UserArrays, UserChunks
from .labels.layout import DataArray, Layout, Record, label
from .models.covariance import Covariance
from .models.nonstationary import maps_in
from .planning.plan import Batch

_KRIGE_LOCK = threading.Lock()
"""Fields on several threads may store their results in one kriging object."""


def _raw_field(plan: FieldPlan, batch: Batch) -> Floats:
    return plan.sample(batch, nugget=False)[0]


class CondSRF(CheckedField, GeneratedField, gs.CondSRF):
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
        self._last = LastKriging()
        self._set_defaults(dtype, workers, progress, time_unit)
        if isinstance(krige, ConditioningData):
            self._clock = krige.clock
        self._forget_labels()
        Field.__init__(
            self, krige.model, "scalar", krige.mean, krige.normalizer, krige.trend
        )
        self.set_generator(generator, **options_of_field(seed, tol, generator_kwargs))

    @property
    def pos(self) -> Any:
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
            asked = self._asked(ext_drift, mask, own_options)
            layout = self._read_layout(pos, mesh_type, axes)
            covariance = self._read_model(layout, mask)
            processing = Processing.of(
                self, layout, self._read_mask(mask, layout), wanted=post_process
            )
            seed = next_seed(seed, self._choice.seed)
            given = CallOptions(realizations, dtype, workers, chunks, progress)
            has_cells = any(each.cells for each in getattr(self.krige, "sets", ()))
            splits = self._choice.splits(covariance, layout.mesh) and not has_cells
            call = self._read_call(
                layout, seed, given, processing.scratch, splits=splits
            )
            batch = call.batch
            with call.progress_bar():
                whole_in = None if call.split else batch.dtype
                kriged = self._last.serve(
                    covariance, layout, asked, whole_in, batch.workers, split=call.split
                )
                plan = plan_conditioned(
                    self._choice, kriged.plan, batch, split=call.split
                )
                if call.chunks:
                    plan = plan.detached()
                    processing = processing.detached(split=call.split)
                with (
                    self._call_lock.released()
                    if plan.field.is_immutable
                    else nullcontext()
                ):
                    values = call.run(partial(kriged.sample, plan, processing, Last()))

            attrs = {**plan.attrs, **(kriged.bounded.attrs if kriged.bounded else {})}
            record = Record(attrs, call.members)
            shape = layout.mesh.shape
            moments: list[Callable[[], Floats]]
            moments = [partial(kriged.mean, processing), kriged.variance]
            with _KRIGE_LOCK:
                self._adopt(layout)
                for krige_name, moment in zip(krige_names, moments, strict=True):
                    if krige_name:
                        store_in(self.krige, krige_name, Deferred(moment, shape))
            raw = partial(_raw_field, plan.field.detached(), batch)
            for k, compute, about in ((2, kriged.mean, Record()), (1, raw, record)):
                if saves[k]:
                    self._store(
                        names[k], Deferred(compute, (*about.shape, *shape)), about
                    )
            return self._finish(values, names[0], saves[0], record)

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
        support: Any = None,
        drift: Any = None,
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
        with self._call_lock, progress_bar(self._progress):
            asked = self._asked(ext_drift, mask, own_options)
            layout = self._read_layout(pos, mesh_type, axes)
            processing = Processing.of(
                self, layout, self._read_mask(mask, layout), wanted=post_process
            )
            require_room(layout.mesh)
            workers = check_workers(self._workers)
            covariance = self._read_model(layout, mask)
            dtype = np.dtype(float)
            kriged = self._last.serve(covariance, layout, asked, dtype, workers)
            with self._call_lock.released():
                mean = kriged.mean(processing)
        record = Record({"model": covariance.description})
        return label(layout, mean, "kriging_mean", record)

    @documented()
    def kriging_variance(
        self,
        pos: Positions | None = None,
        mesh_type: str = "unstructured",
        *,
        ext_drift: UserArrays | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        **own_options: Any,
    ) -> DataArray:
        """Return the kriging variance, in the units of the normalized field."""
        with self._call_lock, progress_bar(self._progress):
            asked = self._asked(ext_drift, mask, own_options)
            layout = self._read_layout(pos, mesh_type, axes)
            masking = Processing.of(
                self, layout, self._read_mask(mask, layout), wanted=False
            )
            workers = check_workers(self._workers)
            covariance = self._read_model(layout, mask)
            kriged = self._last.serve(covariance, layout, asked, None, workers)
            with self._call_lock.released():
                variance = masking.apply(kriged.variance()[None], layout.mesh)
        record = Record({"model": covariance.description})
        return label(layout, variance, "kriging_variance", record)

    def _krige_store_config(self, store: Store | Sequence[Store]) -> list[str | None]:
        """Return the names under which to store the kriging's mean and variance."""
        krige = self.krige
        config = zip(*krige.get_store_config(store, fld_cnt=2), strict=True)
        names = [name if save else None for name, save in config]
        for name in filter(None, names):
            taken = hasattr(type(krige), name) or name in vars(krige)
            require_free_name(krige, name, "krige_store", taken=taken)
        return names

    def _read_model(self, layout: Layout, mask: UserArray | None) -> Covariance:
        model = self.model
        if maps_in(model):
            kept = self._read_mask(mask, layout)
            data = [self.krige.cond_pos]
            model = located(model, self._axes, layout, kept, data=data)
        return self._choice.read(model)

    def _survey(self, job: str) -> Survey:
        if overrides(self.krige):
            raise ValueError(
                f"{self.krige.name} kriges in its own way, which {job} cannot follow. "
                "Use one of GSTools' own kriging classes, or SRF.condition."
            )
        workers = check_workers(self._workers)
        return Survey({0: self.krige}, self.model, self._axes, self._layout, workers)

    def _with_model(self, model: gs.CovModel) -> "CondSRF":
        krige = without_fields(self.krige)
        krige.model = model
        if not isinstance(krige, ConditioningData):
            krige.set_condition()  # Its own matrix is of the old model.
        return conditioned(krige, self._options(), self._layout)

    def _asked(
        self, ext_drift: UserArrays | None, mask: UserArray | None, own_options: State
    ) -> Asked:
        if own_options and "__call__" not in overrides(self.krige):
            raise TypeError(
                f"{self.name} got an unexpected keyword argument {min(own_options)!r}. "
                "Leave it out: only a kriging class with its own __call__ takes more."
            )
        masked = mask is not None
        return Asked(
            self.krige, self._axes, self._choice, ext_drift, masked, own_options
        )

    def _adopt(self, layout: Layout) -> bool:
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
    field = CondSRF(krige, **options)
    if layout:
        field.set_pos(layout)
    return field

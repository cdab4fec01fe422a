"""The random field of several variables."""

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from types import MappingProxyType, SimpleNamespace
from typing import Any, Self, Unpack

import numpy as np
from gstools.field import Field
from gstools.field.generator import Generator
from gstools.field.tools import generate_on_mesh
from numpy.typing import DTypeLike

from ..conditioned import UserMesh
from ..conditioning.cache import KrigingCache
from ..conditioning.data.conditioning_data import (
    ConditioningData,
    plain_terms,
    prior_of,
    summary_of,
)
from ..conditioning.model import KrigingModel
from ..conditioning.plan import ConditionedPlan, KrigingPlan
from ..conditioning.request import KrigingRequest
from ..core.arguments import Seed, SeedOrKeep, check_workers, next_seed
from ..core.mesh import Floats
from ..core.pickling import FORMAT, PickledByName, State, check_format
from ..core.signatures import (
    OWN_POSITIONS,
    documented,
    for_mesh_type,
    passes_on,
    unannotated,
)
from ..fields.call_lock import CallLock
from ..fields.export import foreign_grid, require_place_on_mesh
from ..fields.generated import Call, CallOptions
from ..fields.model_maps import located
from ..fields.options import MultiOptions
from ..fields.processing import Processing, Processings
from ..fields.text import field_repr
from ..fitting.report import Fit
from ..fitting.survey import Survey
from ..generators.choice import GeneratorChoice
from ..labels.axes import ModelAxes
from ..labels.dates import Clock, TimeUnit
from ..labels.inputs import (
    ForeignMesh,
    Positions,
    Support,
    Term,
    UserArray,
    UserChunks,
    UserDrift,
    UserNormalizer,
    UserTable,
)
from ..labels.layout import (
    Dataset,
    Layout,
    Record,
    label_variables,
    layout_from,
    layout_state,
    require_free_names,
)
from ..labels.polar import polar_layout
from ..labels.positions import read_positions
from ..labels.reading import read_mask
from ..labels.variables import for_each
from ..models.coregionalization import Coregionalization
from ..models.nonstationary import maps_in
from ..models.structures import Structures, read_structures
from ..planning.method import Attributes
from ..planning.plan import Batch
from ..predicting import PredictingField
from ..survey.normal_score import warn_unless_scores
from .plan import MixedPlan, plan_cosimulation, plan_mixed
from .variables import PRIOR, holder_of, with_data

ByVariable = Mapping[str, Any]


def _sample(plan: MixedPlan, processing: Processings, batch: Batch) -> Floats:
    return processing.apply(plan.sample(batch)[0], batch.mesh)


class MultiSRF(PickledByName, PredictingField[Dataset]):
    """Correlated random fields, as a Dataset with one variable each.

    Parameters
    ----------
    model : Coregionalization
    mean, normalizer, trend
        As in `SRF`: one for all the variables, or a dict by name.
    generator, seed, tol, dtype, workers, progress, time_unit, **generator_kwargs
        As in `SRF`. They hold for each structure.

    Examples
    --------
    >>> import gstools as gs
    >>> shared = gs.Exponential(dim=1, len_scale=5), [[1, 0.8], [0.8, 1]]
    >>> metals = MultiSRF(Coregionalization(["Cd", "Zn"], [shared]), seed=1)
    >>> metals = metals.condition([2, 7], {"Cd": [1, None], "Zn": [0.5, 3]})
    >>> metals.structured([range(10)], realizations=3).Zn.sel(x=7).values
    array([3., 3., 3.])
    """

    _call_lock: CallLock
    _clock: Clock
    _structures: Structures

    @unannotated
    def __init__(
        self,
        model: Coregionalization,
        mean: Term | ByVariable = 0.0,
        normalizer: UserNormalizer | ByVariable = None,
        trend: Term | ByVariable = None,
        generator: str | type[Generator] = "auto",
        *,
        seed: Seed = None,
        tol: float | None = None,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        progress: bool | None = None,
        time_unit: TimeUnit = None,
        **generator_kwargs: Any,
    ) -> None:
        self._set_defaults(dtype, workers, time_unit, progress=progress)
        self._generator = generator
        self._options = {**generator_kwargs, **({} if tol is None else {"tol": tol})}
        self._seed = next_seed(seed, None)
        self._holders = list[Field]()
        self._layout: Layout | None = None
        self._fit = None
        self._adopt(model, read_structures(model))
        given = {"mean": mean, "normalizer": normalizer, "trend": trend}
        each = {k: for_each(given[k], model.names, k, PRIOR[k]) for k in PRIOR}
        for i, name in enumerate(model.names):
            prior = {key: values[i] for key, values in each.items()}
            stand_in = self._structures.stand_in(i)
            self._holders.append(holder_of(name, stand_in, prior, self._axes))

    def _adopt(self, model: Coregionalization, structures: Structures) -> None:
        """Take on a model of the same variables and axes, and drop the old plans."""
        if self._holders:
            old = self._axes
            new = ModelAxes.of(model.models[0], self._clock)
            if (model.names, new.names) != (self._structures.names, old.names):
                raise ValueError(
                    f"The model has the variables {model.names} on the axes "
                    f"{new.names}, and this field has {self._structures.names} on "
                    f"{old.names}. Build a new MultiSRF for it."
                )
        choices = [
            GeneratorChoice(self._generator, shape, dict(self._options))
            for shape in structures.shapes
        ]
        choices[0].require_scalar()
        self._model = model
        self._structures = structures
        self._choices = choices
        self._cache = KrigingCache()
        self._holders = [copy(holder) for holder in self._holders]
        for i, holder in enumerate(self._holders):
            holder.model = structures.stand_in(i)

    def _read_model(
        self, layout: Layout | None = None, mask: UserArray | None = None
    ) -> Structures:
        """Analyse the model as it is now. Any maps in it are read on the `layout`."""
        model = self._model
        if layout and any(map(maps_in, model.models)):
            kept = None if mask is None else read_mask(mask, self._axes, layout)
            data = [krige.cond_pos for krige in self._kriges.values()]
            model = located(model, self._axes, layout, kept, data=data)
        structures = read_structures(model, self._structures)
        if structures is not self._structures:
            self._adopt(self._model, structures)
        return structures

    @property
    def model(self) -> Coregionalization:
        """The model. Each call reads it afresh."""
        return self._model

    @model.setter
    def model(self, model: Coregionalization) -> None:
        self._adopt(model, read_structures(model))

    @property
    def seed(self) -> int:
        """The int that makes the same fields again."""
        return self._seed

    def _by_name(self, key: str) -> ByVariable:
        """Return each variable's "mean", "normalizer" or "trend", read-only."""
        priors = (plain_terms(prior_of(holder))[key] for holder in self._holders)
        return MappingProxyType(dict(zip(self._structures.names, priors, strict=True)))

    @property
    def mean(self) -> ByVariable:
        """The mean of each variable."""
        return self._by_name("mean")

    @property
    def normalizer(self) -> ByVariable:
        """The normalizer of each variable."""
        return self._by_name("normalizer")

    @property
    def trend(self) -> ByVariable:
        """The trend of each variable."""
        return self._by_name("trend")

    @property
    def _axes(self) -> ModelAxes:
        return ModelAxes.of(self._structures.shapes[0].given, self._clock)

    @property
    def _kriges(self) -> dict[int, ConditioningData]:
        """The data of each variable that has any, by the variable's number."""
        return {
            i: x for i, x in enumerate(self._holders) if isinstance(x, ConditioningData)
        }

    def _read_layout(
        self,
        pos: Positions | Layout | None,
        mesh_type: str,
        axes: Sequence[Hashable] | None,
    ) -> Layout:
        pos = self._layout if pos is None else pos
        if pos is None:
            raise ValueError(
                "There are no positions yet. Pass them, as in structured([x, y])."
            )
        if isinstance(pos, Layout):
            return pos
        return read_positions(pos, mesh_type, self._axes, axes)

    def _processing(
        self, layout: Layout, mask: UserArray | None, *, wanted: bool
    ) -> Processings:
        kept = None if mask is None else read_mask(mask, self._axes, layout)
        for holder in self._holders if wanted else ():
            warn_unless_scores(holder.normalizer, holder.mean, holder.model.sill)
        return Processings(
            [Processing.of(x, layout, kept, wanted=wanted) for x in self._holders]
        )

    def _labelled(self, layout: Layout, values: Any, record: Record) -> Dataset:
        """Wrap `values` ([realization], variable, *mesh shape) in a Dataset."""
        if self._clock.unit is not None:
            attrs = {**record.attrs, "time_unit": str(self._clock.unit)}
            record = replace(record, attrs=attrs)
        first = (slice(None),) * len(record.shape)
        arrays = {x: values[*first, i] for i, x in enumerate(self._structures.names)}
        return label_variables(layout, arrays, record)

    @documented()
    def __call__(
        self,
        pos: Positions | None = None,
        seed: SeedOrKeep = np.nan,
        mesh_type: str = "unstructured",
        post_process: bool = True,
        *,
        realizations: int | range | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
        chunks: UserChunks | None = None,
        progress: bool | None = None,
    ) -> Dataset:
        """Sample the fields."""
        with self._call_lock:
            request = self._request(
                UserMesh(pos, mesh_type, axes, mask), ensemble=realizations is not None
            )
            layout = request.layout
            structures = self._structures
            processing = self._processing(layout, mask, wanted=post_process)
            can_split = not request.has_cells and all(
                choice.can_split(shape, layout.mesh)
                for choice, shape in zip(self._choices, structures.shapes, strict=True)
            )
            seed = next_seed(seed, self._seed)
            given = CallOptions(realizations, dtype, workers, chunks, progress)
            count = len(structures.names)
            call = self._read_call(
                layout,
                seed,
                given,
                processing.scratch,
                can_split=can_split,
                variables=count,
            )
            if request.kriges:
                done = self._simulate(request, call, processing)
                values = done.values
                record = done.record
            else:
                values, record = self._without_data(call, processing)
            self._seed = seed
            self._layout = layout
        if call.members is None and not call.chunks:
            values = values[0]
        return self._labelled(layout, values, record)

    structured = for_mesh_type(__call__, "structured")
    unstructured = for_mesh_type(__call__, "unstructured")

    @documented()
    @passes_on(__call__, but=OWN_POSITIONS)
    def polar(
        self,
        radii: UserArray,
        angles: UserArray,
        center: UserArray = (0, 0),
        **kwargs: Unpack[MultiOptions],
    ) -> Dataset:
        """Sample on a polar grid, as `SRF.polar` does."""
        layout: Any = polar_layout(radii, angles, center, self._axes.names)
        return self(layout, **kwargs)

    @documented()
    @passes_on(__call__, but=OWN_POSITIONS)
    def mesh(
        self,
        mesh: ForeignMesh,
        points: str = "centroids",
        direction: str | Sequence[int] = "all",
        **kwargs: Unpack[MultiOptions],
    ) -> Dataset:
        """Sample on another library's mesh, as `SRF.mesh` does.

        Each variable is stored under its name, and member 3 of "Cd" as "Cd_3".
        """
        if foreign := foreign_grid(mesh, self._axes.names, points, direction):
            return self.structured(foreign[0], axes=foreign[1], **kwargs)
        require_place_on_mesh(points)
        results = []
        names = list[str]()

        def unstructured(**arguments: Any) -> list[np.ndarray]:
            results.append(result := self(**arguments))
            members = [f"_{k}" for k in np.array(result.coords.get("realization", []))]
            names.extend(f"{x}{k}" for x in result.data_vars for k in members or [""])
            return [row for x in result.values() for row in np.atleast_2d(x.values)]

        plain = SimpleNamespace(
            dim=len(self._axes.names), value_type="scalar", unstructured=unstructured
        )
        generate_on_mesh(plain, mesh, points, direction, names, **kwargs)
        return results[0]

    @unannotated
    def condition(
        self,
        cond_pos: Positions | ByVariable,
        cond_val: UserTable | None = None,
        cond_err: UserArray | ByVariable = "nugget",
        *,
        exact: bool | ByVariable = False,
        unbiased: bool | ByVariable = False,
        lower: UserArray | ByVariable | None = None,
        upper: UserArray | ByVariable | None = None,
        support: Support | Mapping[str, Support] = None,
        drift: UserDrift | Mapping[str, UserDrift] = None,
    ) -> Self:
        """Return these fields conditioned on data too, by cokriging.

        Parameters
        ----------
        cond_pos : points, or a dict by variable
            The points of a table's rows, as in `SRF.condition`. Or, without
            `cond_val`, a pair (points, values) or a DataArray for each variable.
        cond_val : DataFrame, dict or array (variable, n)
            A column for each variable that has data. NaN marks a gap.
        cond_err, exact, unbiased, lower, upper, support, drift
            As in `SRF.condition`: one for all these variables, or a dict by name.
            Values at one place share the nugget, unless they have a `cond_err`.
        """
        self._read_model()
        self._choices[0].require_conditionable()
        options = {
            "cond_err": cond_err,
            "exact": exact,
            "unbiased": unbiased,
            "lower": lower,
            "upper": upper,
            "support": support,
            "drift": drift,
        }
        twin = self._with_model(self._model)
        twin._holders = with_data(
            twin._holders, self._model.names, twin._axes, (cond_pos, cond_val), options
        )
        return twin

    def _with_model(self, model: Coregionalization) -> Self:
        """Return a copy of this field, with its data, under another model."""
        twin = copy(self)
        twin._clock = replace(self._clock)
        twin._fit = None
        twin._call_lock = CallLock()
        twin._adopt(model, read_structures(model, self._structures))
        return twin

    def _require_data(self, job: str) -> None:
        if not self._kriges:
            raise ValueError(f"{job} needs data. Call condition(points, table) first.")

    def _survey(self, job: str) -> Survey:
        self._require_data(job)
        self._read_model()
        workers = check_workers(self._workers)
        return Survey(self._kriges, self._model, self._axes, self._layout, workers)

    def _request(self, target: UserMesh, *, ensemble: bool) -> KrigingRequest:
        """Read the mesh and the model of a call, which may have no data."""
        layout = self._read_layout(target.pos, target.mesh_type, target.axes)
        structures = self._read_model(layout, target.mask)
        require_free_names(layout, structures.names, ensemble=ensemble)
        model = KrigingModel.of_several(structures)
        masked = target.mask is not None
        return KrigingRequest(
            model, self._kriges, layout, self._axes, self._choices[0], masked
        )

    def _kriging_request(self, target: UserMesh, **options: Any) -> KrigingRequest:
        self._require_data("predict")
        if options.get("ext_drift") is not None:
            raise ValueError(
                "ext_drift= is for gs.krige.ExtDrift, and a MultiSRF has none. Give "
                "the covariate to condition, as a DataArray in drift=."
            )
        return self._request(target, ensemble=False)

    def _plan_conditioned(
        self, plan: KrigingPlan, batch: Batch, *, split: bool
    ) -> ConditionedPlan:
        return plan_cosimulation(
            self._structures, self._choices, plan, batch, split=split
        )

    def _plan_members(self, plan: KrigingPlan, batch: Batch) -> ConditionedPlan:
        structures = plan.kriging.model.source
        assert isinstance(structures, Structures)
        choices = [GeneratorChoice("auto", shape, {}) for shape in structures.shapes]
        return plan_cosimulation(structures, choices, plan, batch, split=False)

    @property
    def _last_seed(self) -> int:
        return self._seed

    def _described(self, request: KrigingRequest) -> Attributes:
        return {"model": repr(self._model)}

    def _label_kriged(
        self, request: KrigingRequest, values: Floats, name: str, attrs: Attributes
    ) -> Dataset:
        record = Record(self._described(request) | attrs)
        return self._labelled(request.layout, values, record)

    def _without_data(
        self, call: Call, processing: Processings
    ) -> tuple[np.ndarray, Record]:
        """Plan an unconditional call and sample it. The caller holds the lock."""
        if call.chunks:
            processing = processing.detached(split=call.split)
        with call.progress_bar():
            plan = plan_mixed(
                self._structures, self._choices, call.batch, split=call.split
            )
            with self._call_lock.released():
                values = call.run(partial(_sample, plan, processing))
        return values, Record(plan.attributes(call.batch.seed), call.members)

    @documented()
    def kriging_mean(
        self,
        pos: Positions | None = None,
        mesh_type: str = "unstructured",
        post_process: bool = True,
        *,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
    ) -> Dataset:
        """Return the cokriged fields, as `CondSRF.kriging_mean` does."""
        self._require_data("kriging_mean")
        target = UserMesh(pos, mesh_type, axes, mask)
        return self._kriging_mean(target, post_process=post_process)

    @documented()
    def kriging_variance(
        self,
        pos: Positions | None = None,
        mesh_type: str = "unstructured",
        *,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        tol: float | None = None,
    ) -> Dataset:
        """Return the cokriging variance of each normalized field."""
        self._require_data("kriging_variance")
        return self._kriging_variance(UserMesh(pos, mesh_type, axes, mask), tol)

    def __repr__(self) -> str:
        names = self._structures.names
        own: State = {key: dict(self._by_name(key)) for key in PRIOR}
        for i, krige in self._kriges.items():
            for key, value in summary_of(krige).items():
                own.setdefault(key, {})[names[i]] = value
        return field_repr(self, model=self._model, **own, seed=self._seed)

    def _arguments(self) -> State:
        prior = {key: dict(self._by_name(key)) for key in PRIOR}
        own = {"generator": self._generator, "seed": self._seed, **self._options}
        options = {**super()._arguments(), "dtype": self._dtype.name}
        return {"model": self._model, **prior, **own, **options}

    def __getstate__(self) -> State:
        fresh = MultiSRF(**self._arguments())
        return {
            "format": FORMAT,
            "arguments": self._arguments(),
            "data": {i: krige.arguments() for i, krige in self._kriges.items()},
            "fit": self._fit and self._fit.state(),
            "calendar": self._clock.calendar,
            "layout": self._layout and layout_state(self._layout),
            "extras": {k: v for k, v in vars(self).items() if k not in vars(fresh)},
        }

    def __setstate__(self, state: State) -> None:
        check_format(state)
        vars(self).update(state["extras"])
        MultiSRF.__init__(self, **state["arguments"])
        self._clock.calendar = state["calendar"]
        self._fit = state["fit"] and Fit.rebuilt(state["fit"])
        for i, arguments in state["data"].items():
            self._holders[i] = ConditioningData.rebuilt(arguments)
        self._layout = state["layout"] and layout_from(state["layout"])
        self._adopt(self._model, self._structures)

"""The conditioned random field."""

from collections.abc import Hashable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import gstools as gs
import numpy as np
from gstools.field import Field
from gstools.field.generator import Generator
from numpy.typing import DTypeLike

from ..core.arguments import SeedOrKeep, check_workers
from ..core.mesh import Floats, Mesh
from ..core.pickling import State
from ..core.progress import progress_bar
from ..fields.base import stock_positions, store_in
from ..fields.deferred import Deferred, computed_fields
from ..fields.generated import GeneratedField
from ..fields.processing import Processing
from ..generators.choice import GeneratorChoice
from ..generators.request import Draw, Request
from ..labels.alignment import layers_on_mesh
from ..labels.dates import TimeUnit
from ..labels.geography import crs_of, require_same_crs
from ..labels.inputs import Positions, Store, UserArray, UserArrays, UserChunks
from ..labels.layout import DataArray, Layout, Record, label
from ..labels.raster import Raster
from ..models.inspection import check_model, describe
from .data_checks import warn_if_out_of_reach, warn_if_scrambled, warn_of_missing_codes
from .drift import DriftTerms, monomial_numbers, monomials
from .kriging import Conditioner
from .observations import read_observations
from .own_kriging import OwnKriging, overrides, without_fields
from .simple_kriging import SimpleKriging


@dataclass(frozen=True, eq=False)
class _Kriging:
    """The kriging of one call, which later changes leave alone."""

    conditioner: Conditioner
    values: Floats
    mesh: Mesh
    drift: DriftTerms
    workers: int
    own: OwnKriging | None = None

    def mean(self, processing: Processing | None = None) -> Floats:
        if self.own:
            mean = self.own.mean[None].copy()
        else:
            mean = self.conditioner.mean(
                self.mesh, self.drift, self.values, self.workers
            )
        if processing:
            processing.apply(mean, self.mesh)
        return mean

    def variance(self) -> Floats:
        if self.own:
            return self.own.variance.copy()
        return self.conditioner.variance(self.mesh, self.drift, self.workers)

    def unconditional(self, choice: GeneratorChoice, request: Request) -> Floats:
        request = replace(request, nugget=False)
        return self.conditioner.unconditional(choice, np.nan, request).values


@dataclass(frozen=True, eq=False)
class _Job:
    kriging: _Kriging
    choice: GeneratorChoice
    processing: Processing

    @property
    def scratch(self) -> float:
        return self.processing.scratch

    def draw(self, seed: SeedOrKeep, request: Request) -> Draw:
        kriging = self.kriging
        draw = kriging.conditioner.draw(
            self.choice, seed, request, kriging.values, kriging.drift
        )
        if request.sampled:
            if kriging.own:
                kriging.own.apply(draw.values, request.mesh)
            self.processing.apply(draw.values, request.mesh)
        return draw


class CondSRF(GeneratedField, gs.CondSRF):
    """A ``gstools.CondSRF`` with the exact conditional covariance, as DataArrays.

    Each call reads the kriging object afresh, so it follows ``set_condition`` and
    changes of the model.

    Parameters
    ----------
    krige : gstools.Krige
        Any kind. Its mean, normalizer, trend, drift, `exact` and `cond_err` apply.
    generator, dtype, workers, progress, time_unit, **generator_kwargs
        As in `SRF`.

    Examples
    --------
    >>> krige = gs.krige.Ordinary(gs.Exponential(dim=1, len_scale=5), [2, 7], [1, 3])
    >>> fields = CondSRF(krige, seed=1).structured([range(10)], realizations=3)
    >>> fields.sel(x=7).values
    array([3., 3., 3.])
    """

    # GSTools keeps these in the kriging object, where another user of it moves them.
    field_shape, mesh_type = Field.field_shape, Field.mesh_type

    def __init__(
        self,
        krige: gs.Krige,
        generator: str | type[Generator] = "auto",
        *,
        dtype: DTypeLike = "float64",
        workers: int | None = None,
        progress: bool | None = None,
        time_unit: TimeUnit = None,
        **generator_kwargs: Any,
    ) -> None:
        if not isinstance(krige, gs.Krige | SimpleKriging):
            raise ValueError(
                f"krige={krige!r} is no kriging object. Build one first, such as "
                "gs.krige.Ordinary(model, cond_pos, cond_val)."
            )
        self._krige = krige
        self._conditioner: Conditioner | None = None
        self._set_defaults(dtype, workers, progress, time_unit)
        if isinstance(krige, SimpleKriging):
            self._clock = krige.clock
        self._forget_labels()
        Field.__init__(
            self, krige.model, "scalar", krige.mean, krige.normalizer, krige.trend
        )
        self.set_generator(generator, **generator_kwargs)

    @property
    def pos(self) -> Any:
        """The positions of the last call; before any, those of the kriging object."""
        if self._layout is None and self.krige.pos is not None:
            self.set_pos(self.krige.pos, self.krige.mesh_type)
        return super().pos

    @pos.setter
    def pos(self, pos: Positions) -> None:
        self.set_pos(pos, self.mesh_type)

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
    ) -> DataArray:
        """Sample the field. `structured`, `unstructured` and `polar` take the same.

        Parameters
        ----------
        pos, seed, mesh_type, post_process, realizations, axes, dtype, workers
            As in `SRF`, and so are `mask`, `chunks` and `progress`.
        store, krige_store
            As in ``gstools.CondSRF``. The stored fields other than the result are
            computed when they are first used.
        ext_drift : array or DataArray, or a list of them
            The external drift on the mesh.
        chunk_size
            Has no effect: kriging always goes in small tiles.
        """
        names, saves = self.get_store_config(store, fld_cnt=3)
        for name, save in zip(names, saves, strict=True):
            self._store_config(save and name)
        layout = self._read_layout(pos, mesh_type, axes)
        call = self._read_call(layout, realizations, dtype, workers, chunks, progress)
        kriging = self._kriging(layout, ext_drift, call.request.workers)
        processing = Processing.of(
            self, layout, post_process, self._read_mask(mask, layout)
        )

        draw = call.run(_Job(kriging, self._choice, processing), seed)
        self._adopt(layout)
        record, shape = Record(draw.attrs, call.members), layout.mesh.shape
        raw = partial(kriging.unconditional, deepcopy(self._choice), call.request)
        for k, compute, about in ((2, kriging.mean, Record()), (1, raw, record)):
            if saves[k]:
                self._store(names[k], Deferred(compute, (*about.shape, *shape)), about)
        if call.chunks is not None:  # It has not run yet, so it must be frozen.
            processing = deepcopy(processing)
        computes = partial(kriging.mean, processing), kriging.variance
        config = self.krige.get_store_config(krige_store, fld_cnt=2)
        for name, save, compute in zip(*config, computes, strict=True):
            if save:
                store_in(self.krige, name, Deferred(compute, shape))
        return self._finish(draw.values, names[0], saves[0], record)

    def kriging_mean(
        self,
        pos: Positions | None = None,
        mesh_type: str = "unstructured",
        post_process: bool = True,
        *,
        ext_drift: UserArrays | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
    ) -> DataArray:
        """Return the kriged field, by default at the positions of the last call.

        As in GSTools, a normalizer is undone on the mean, which gives the median.
        """
        layout = self._read_layout(pos, mesh_type, axes)
        processing = Processing.of(
            self, layout, post_process, self._read_mask(mask, layout)
        )
        kriging = self._kriging(layout, ext_drift, check_workers(self._workers))
        with progress_bar(self._progress):
            mean = kriging.mean(processing)
        return label(
            layout, mean, "kriging_mean", Record({"model": describe(self.model)})
        )

    def kriging_variance(
        self,
        pos: Positions | None = None,
        mesh_type: str = "unstructured",
        *,
        ext_drift: UserArrays | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
    ) -> DataArray:
        """Return the kriging variance of the normalized field, as `kriging_mean`."""
        layout = self._read_layout(pos, mesh_type, axes)
        kriging = self._kriging(layout, ext_drift, check_workers(self._workers))
        masking = Processing.of(self, layout, False, self._read_mask(mask, layout))
        with progress_bar(self._progress):
            variance = kriging.variance()
        masking.apply(variance[None], layout.mesh)
        record = Record({"model": describe(self.model)})
        return label(layout, variance, "kriging_variance", record)

    def _kriging(
        self, layout: Layout, ext_drift: UserArrays | None, workers: int
    ) -> _Kriging:
        check_model(self.model)
        krige, mesh = self.krige, layout.mesh
        crs = krige.crs if isinstance(krige, SimpleKriging) else None
        require_same_crs(crs, "the data", crs_of(layout))
        for name, term in (("mean", krige.mean), ("trend", krige.trend)):
            if isinstance(term, Raster):
                require_same_crs(crs, "the data", crs_of(term.array), name)
        design, values, given = read_observations(krige)
        external = layers_on_mesh(
            ext_drift, len(krige.cond_ext_drift), layout, "ext_drift"
        )
        for layer in external:
            warn_of_missing_codes(layer, "ext_drift")
        if not (self._conditioner and self._conditioner.serves(self.model, design)):
            if not isinstance(krige, SimpleKriging):
                warn_if_scrambled(design.points)
            self._conditioner = Conditioner(self.model, design, workers)
        self._conditioner.check_values(values, given)
        warn_if_out_of_reach(self.model, design.points, mesh)
        centre = design.points.mean(axis=1, keepdims=True)
        drift = DriftTerms.of(krige, centre, mesh, external)
        plain = _Kriging(self._conditioner, values, mesh, drift, workers)
        if not overrides(krige):
            return plain
        moments = plain.mean()[0], plain.variance()
        return replace(plain, own=OwnKriging.of(krige, mesh, external, moments))

    def _adopt(self, layout: Layout) -> bool:
        first, moved = self._layout is None, super()._adopt(layout)
        if moved and not first:
            self.krige.delete_fields()
        self.krige.set_pos(*stock_positions(layout.mesh))
        return moved

    def _holders_of_positions(self) -> list[Field]:
        return [self.krige, self]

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

    def _arguments(self) -> State:
        options = {**super()._arguments(), **self._choice.arguments()}
        options["dtype"] = self._dtype.name
        options["krige_stored"] = computed_fields(self.krige)
        if isinstance(self.krige, SimpleKriging):
            return {**options, "krige": self.krige.arguments()}
        krige = without_fields(self.krige)
        if numbers := monomial_numbers(krige):  # GSTools' monomials do not pickle.
            krige.set_drift_functions(None)
        return {**options, "krige": krige, "drift": numbers}

    def _rebuild(self, **arguments: Any) -> None:
        if isinstance(krige := arguments.pop("krige"), dict):
            krige = SimpleKriging(**krige)
        if drift := arguments.pop("drift", None):  # 0.1.0 stored an order.
            krige.set_drift_functions(
                drift if isinstance(drift, int) else monomials(krige.dim, drift)
            )
        for name, values in arguments.pop("krige_stored", {}).items():
            store_in(krige, name, values)
        CondSRF.__init__(self, krige, **arguments)

"""The unconditional random field."""

from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import gstools as gs
import numpy as np
from gstools.field.generator import Generator
from numpy.typing import DTypeLike

from .cond_srf import CondSRF, conditioned
from .conditioning.data.conditioning_data import (
    plain_terms,
    prior_of,
    with_more_data,
)
from .conditioning.data.data_set import read_data_set
from .core.arguments import SeedOrKeep, next_seed
from .core.mesh import Floats
from .core.pickling import State
from .core.signatures import documented, for_mesh_type, unannotated, with_options_of
from .fields.generated import CallOptions, GeneratedField
from .fields.model_maps import located
from .fields.processing import Processing, upscaling_factor
from .fields.text import field_repr
from .generators.choice import AnyPlan, GeneratorChoice, options_of_field
from .labels.axes import ModelAxes
from .labels.dates import Clock, TimeUnit
from .labels.inputs import (
    Positions,
    Store,
    Support,
    Term,
    UserArray,
    UserChunks,
    UserDrift,
    UserNormalizer,
)
from .labels.layout import DataArray, Record
from .planning.plan import Batch
from .survey.normal_score import warn_unless_scores


def _sample(plan: AnyPlan, processing: Processing, batch: Batch) -> Floats:
    return processing.apply(plan.sample(batch)[0], batch.mesh)


class SRF(GeneratedField, gs.SRF):
    """A ``gstools.SRF`` that samples exactly and returns DataArrays.

    Parameters
    ----------
    model, mean, normalizer, trend, upscaling
        As in ``gstools.SRF``. The mean and the trend may also be DataArrays, which are
        interpolated linearly to the mesh and to any data.
    generator : str or Generator subclass
        "auto" takes the fastest exact generator for the model and the mesh.
    dtype : {"float64", "float32"}
        The type of the result.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use,
        or one for each chunk. -1 is every core.
    progress : bool, optional
        Whether long work shows a bar. The default is in a terminal or notebook.
    time_unit : str or timedelta, optional
        The model's unit of time, such as "D" or "h", for coordinates that are dates or
        durations. Dates count from 1970-01-01.
    seed : int, SeedSequence, numpy Generator or None
        None takes a random one, which the result records.
    tol : float, optional
        The bound on the covariance error, relative to the variance.
    **generator_kwargs
        The options of the generator, such as ``period``: for each axis of an even grid,
        the length that wraps, or None.

    Examples
    --------
    >>> srf = SRF(gs.Gaussian(dim=2, len_scale=[8, 3], angles=0.5), seed=1)
    >>> fields = srf.structured([range(40), range(30)], realizations=5)
    >>> dict(fields.sizes)
    {'realization': 5, 'x': 40, 'y': 30}
    >>> fields.attrs["generator"], fields.attrs["covariance_error"] < 1e-8
    ('RowColumn', True)
    """

    _reserved_names = ("condition", "polar")

    @unannotated
    def __init__(
        self,
        model: gs.CovModel,
        mean: Term = 0.0,
        normalizer: UserNormalizer = None,
        trend: Term = None,
        upscaling: str = "no_scaling",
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
        self._set_defaults(dtype, workers, time_unit, progress=progress)
        options = options_of_field(seed, tol, generator_kwargs)
        super().__init__(
            model, mean, normalizer, trend, upscaling, generator, **options
        )

    @documented()
    def __call__(
        self,
        pos: Positions | None = None,
        seed: SeedOrKeep = np.nan,
        point_volumes: UserArray = 0.0,
        mesh_type: str = "unstructured",
        post_process: bool = True,
        store: Store = True,
        *,
        realizations: int | range | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
        chunks: UserChunks | None = None,
        progress: bool | None = None,
    ) -> DataArray:
        """Sample the field."""
        with self._call_lock:
            name, save = self._store_config(store)
            layout = self._read_layout(pos, mesh_type, axes)
            kept = self._read_mask(mask, layout)
            covariance = self._choice.read(
                located(self.model, self._axes, layout, kept)
            )
            factor = upscaling_factor(self, point_volumes, self._axes, layout)
            processing = Processing.of(self, layout, kept, factor, wanted=post_process)
            if post_process:
                warn_unless_scores(self.normalizer, self.mean, covariance.sill)
            seed = next_seed(seed, self._choice.seed)
            given = CallOptions(realizations, dtype, workers, chunks, progress)
            can_split = self._choice.can_split(covariance, layout.mesh)
            call = self._read_call(
                layout, seed, given, processing.scratch, can_split=can_split
            )
            with call.progress_bar():
                plan = self._choice.plan(covariance, call.batch, split=call.split)
                if call.chunks:
                    plan = plan.detached()
                    processing = processing.detached(split=call.split)
                with self._call_lock.released() if plan.is_immutable else nullcontext():
                    values = call.run(partial(_sample, plan, processing))

            self._adopt(layout)
            attrs = plan.attributes(call.batch.seed)
            record = Record(attrs, call.members, plan.member_coords(call.batch))
            return self._finish(values, name, record, save=save)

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
    ) -> CondSRF:
        """Return this field conditioned on data, by simple kriging about its mean.

        It keeps the model, normalizer, trend, generator and seed, and serves the
        separable and nested models too, and up to some 100,000 data.
        """
        clock = Clock(self._clock.unit)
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
        krige = with_more_data(self, data, clock, unbiased=unbiased, drift=drift)
        options = {**super()._arguments(), **self._choice.arguments()}
        return conditioned(krige, {**options, "dtype": self._dtype}, self._layout)

    @documented()
    def set_generator(
        self, generator: str | type[Generator], **generator_kwargs: Any
    ) -> None:
        """Replace the generator and all its options, the seed included."""
        choice = GeneratorChoice(generator, self.model, generator_kwargs)
        for name, term in (("mean", self.mean), ("trend", self.trend)):
            has_several = not callable(term) and np.size(term) > 1
            if has_several and choice.value_type == "scalar":
                raise ValueError(
                    f"{name}={term} has several values, and the field is scalar. "
                    "Give one number, or a function of the coordinates."
                )
        self._choice = choice
        self.value_type = choice.value_type

    @property
    def generator(self) -> Generator:
        """The generator of the last call; before any, the likeliest one."""
        return self._choice.generator

    def __repr__(self) -> str:
        return field_repr(self, **prior_of(self), **self._choice.arguments())

    def _arguments(self) -> State:
        own = {**plain_terms(prior_of(self)), "upscaling": self.upscaling}
        options = {**super()._arguments(), **self._choice.arguments()}
        return {**own, **options, "dtype": self._dtype.name}

    def _rebuild(self, **arguments: Any) -> None:
        SRF.__init__(self, **arguments)

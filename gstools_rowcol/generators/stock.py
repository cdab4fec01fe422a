"""Stock generators, that is GSTools' own and users', behind the interface of ours.

A stock generator has state, serves one seed at a time, and has no known error bound.
"""

from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from gstools.field.generator import Fourier, Generator

from ..core.accuracy import NO_GUARANTEE
from ..core.arguments import (
    keywords_of,
    next_seed,
    refuse_unknown,
    seed_as_int,
    takes_any_keyword,
)
from ..core.mesh import Floats, Mesh, same_mesh
from ..core.pickling import State, shallow_copy
from ..core.progress import steps
from ..core.sampler import WhiteSampler
from ..core.streams import Stream, stock_seed, stream
from ..models.covariance import Covariance
from ..planning.method import Attributes
from ..planning.plan import Batch, PlanRequest, provenance

_ATTRIBUTE_OF = {"mean_velocity": "mean_u"}
"""The arguments that GSTools stores under another name."""


def _settings(generator: Generator) -> State:
    """Return the generator's current value of each argument, such as `mode_no`."""
    kinds = [kind for kind in type(generator).__mro__ if issubclass(kind, Generator)]
    names = {name for kind in kinds for name in keywords_of(kind)} - {"model", "seed"}
    attributes = {name: _ATTRIBUTE_OF.get(name, name) for name in names}
    held = {k: a for k, a in attributes.items() if hasattr(generator, a)}
    return {k: copy(getattr(generator, a)) for k, a in held.items()}


class StockGenerator:
    """Wraps a stock generator, and follows the changes that a user makes to it.

    One instance serves realization 0, as in GSTools. Other realizations use copies of
    that instance, with seeds of their own.
    """

    def __init__(
        self, kind: type[Generator], covariance: Covariance, options: State
    ) -> None:
        self._kind = kind
        self._options = dict(options)
        if self._is_gstools_own:
            refuse_unknown(kind.__name__, options, keywords_of(kind)[1:])
        self._seed = next_seed(self._options.pop("seed", None), None)
        self._covariance = covariance
        self._model = deepcopy(covariance.given)
        self._shown: Generator | None = None
        self._as_built: State = {}
        """The instance's settings when it was built, to tell the user's changes by."""
        self._changes: State = {}
        """What the user has set, as in ``srf.generator.mode_no = 100``."""
        self._first: tuple[Mesh, Floats] | None = None
        """The first mesh of this seed, and GSTools' nugget for realization 0 on it."""

    @property
    def _is_gstools_own(self) -> bool:
        return self._kind.__module__.startswith("gstools.")

    @property
    def shown(self) -> Generator:
        """The instance that users see as ``srf.generator``, built when first needed."""
        if self._shown is None:
            shown = self._kind(
                self._model, seed=stock_seed(self._seed, 0), **self._options
            )
            self._as_built = _settings(shown)
            for name, value in self._changes.items():
                setattr(shown, _ATTRIBUTE_OF.get(name, name), value)
            self._shown = shown
        return self._shown

    def _read_shown(self) -> None:
        """Take note of any settings, or seed, that the user has set on the instance."""
        if self._shown is None:
            return
        now = _settings(self._shown)
        built = self._as_built
        changed = [
            k for k in now if k in built and not np.array_equal(now[k], built[k])
        ]
        self._changes = {name: now[name] for name in changed}
        if isinstance(self._shown, Fourier) and "mode_no" in self._changes:
            # Rounding can leave Fourier with one mode more than was asked, and it then
            # refuses that odd number as an argument.
            self._changes["mode_no"] = [n // 2 * 2 for n in self._changes["mode_no"]]
        seed = getattr(self._shown, "seed", stock_seed(self._seed, 0))
        if seed != stock_seed(self._seed, 0):
            self._reseed(seed_as_int(seed))

    def _reseed(self, seed: int) -> None:
        self._seed = seed
        self._first = None
        held = getattr(self._shown, "seed", None)
        if self._shown is not None and held != stock_seed(seed, 0):
            self._shown.update(self._model, stock_seed(seed, 0))

    @property
    def seed(self) -> int:
        self._read_shown()
        return self._seed

    @property
    def options(self) -> State:
        """The options that would build the generator as it is now."""
        self._read_shown()
        spelt = keywords_of(self._kind)
        open_ended = takes_any_keyword(self._kind)
        changes = {k: v for k, v in self._changes.items() if open_ended or k in spelt}
        return {**self._options, **changes}

    def adopt(self, covariance: Covariance, seed: int) -> None:
        """Take on the model and the seed of a call."""
        self._read_shown()
        if covariance is not self._covariance:
            # Build a new instance: GSTools' `update` would miss a small change of the
            # model, and that of Fourier would miss a change of the anisotropy.
            if self._is_gstools_own or covariance.given == self._model:
                self._shown = None
            self._covariance = covariance
            self._model = deepcopy(covariance.given)
            self._first = None
            if self._shown is not None:
                self._shown.update(self._model, stock_seed(self._seed, 0))
        if seed != self._seed:
            self._reseed(seed)

    def instance(self, member: int, *, own: bool) -> Generator:
        """Return the generator of a realization. With `own`, it is always a copy."""
        generator = deepcopy(self.shown) if own or member else self.shown
        if member:
            generator.update(self._model, stock_seed(self._seed, member))
        return generator

    def nugget(
        self, generator: Generator, member: int, mesh: Mesh, shape: tuple[int, ...]
    ) -> Floats:
        """Return the nugget's noise for one realization.

        On a seed's first mesh it is GSTools' own. On any other mesh it is our white
        noise, which is a function of the coordinates.
        """
        assert self._first is not None
        if same_mesh(self._first[0], mesh):
            return np.asarray(generator.get_nugget(shape)) if member else self._first[1]
        noise = stream(Stream.NUGGET, self._seed, range(member, member + 1))
        values = np.empty(shape)
        white = WhiteSampler(mesh, self._model.nugget)
        for number, component in enumerate(values.reshape(-1, 1, *mesh.shape)):
            white.sample(component, noise.child(number), workers=1, add=False)
        return values

    def plan(self, request: PlanRequest, batch: Batch) -> "StockPlan":
        covariance = request.covariance
        warp = request.covariance.warp
        mesh = warp.mesh(request.mesh) if warp else request.mesh
        leading = (covariance.dim,) if self.shown.value_type == "vector" else ()
        plan = StockPlan(self, self._kind.__name__, request, mesh, leading)
        if covariance.nugget and self._first is None:
            replace(batch, members=range(1)).require_memory(plan.scratch)
            self._first = mesh, np.asarray(self.shown.get_nugget((*leading, mesh.size)))
        return plan

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        self._read_shown()
        duplicate = shallow_copy(self)
        duplicate._shown = deepcopy(self._shown)
        return duplicate

    def __getstate__(self) -> State:
        """Leave out the instance, which does not pickle. It is built again on use."""
        self._read_shown()
        return {**vars(self), "_shown": None}


@dataclass(frozen=True, eq=False)
class StockPlan:
    """The interface of a `Plan`, for a stock generator and the one seed that it has."""

    engine: StockGenerator
    name: str
    request: PlanRequest
    mesh: Mesh
    """The request's mesh, mapped to Cartesian coordinates if the model has a warp."""
    leading: tuple[int, ...]
    """The shape of one value: (dim,) for a vector field, and () for a scalar one."""
    is_immutable: bool = False
    """Whether no later call changes its generator, so that threads may share it."""

    @property
    def scratch(self) -> float:
        """The bytes of working memory for each node."""
        return 32.0 * self.request.covariance.dim

    def attributes(self, seed: int) -> Attributes:
        return provenance(self.name, self.request.covariance, seed, NO_GUARANTEE)

    def kriged_error(self, weights: Floats) -> None:
        return None

    def member_coords(self, batch: Batch) -> dict[str, Floats]:
        return {}

    def detached(self) -> Self:
        """Return a plan that later calls, and the user's own changes, leave alone."""
        return replace(self, engine=deepcopy(self.engine), is_immutable=True)

    def sample(self, batch: Batch, *, nugget: bool = True) -> tuple[Floats, Floats]:
        """Return the fields on the mesh and at the data, as `Plan.sample` does."""
        batch.require_memory(self.scratch)
        covariance = self.request.covariance
        sites = self.request.sites
        count = len(batch.members)
        # A latlon model's isometrize, or a user's own, has been applied already.
        isometrize = np.asarray if covariance.warp else covariance.given.isometrize
        points = isometrize(self.mesh.points())
        data = isometrize(sites.points) if sites else None
        values = np.empty((count, *self.leading, *batch.mesh.shape), batch.dtype)
        at_data = np.zeros((count, 1 if data is None else data.shape[1]))
        by_place = nugget and covariance.nugget > 0
        for row, member in steps([*enumerate(batch.members)]):
            generator = self.engine.instance(member, own=self.is_immutable)
            field = np.asarray(generator(points, add_nugget=nugget and not by_place))
            if by_place:
                field = field + self.engine.nugget(
                    generator, member, self.mesh, field.shape
                )
            values[row] = field.reshape(values.shape[1:])
            if data is not None:
                at_data[row] = generator(data, add_nugget=False)
        return values, at_data

"""What our generators share: a model, a seed, a plan and GSTools' protocol."""

import math
from abc import abstractmethod
from copy import copy, deepcopy
from typing import Any, Self

import gstools as gs
import numpy as np
from gstools.field.generator import Generator
from numpy.typing import ArrayLike

from ..conditioning.at_data.between_nodes import BetweenNodes
from ..conditioning.at_data.joint import JointSampler, Sites
from ..core.accuracy import warn_accuracy
from ..core.arguments import (
    DEFAULT_TOL,
    Seed,
    check_tol,
    check_workers,
    keeps_seed,
    seed_as_int,
)
from ..core.mesh import (
    Floats,
    Mesh,
    ascending,
    is_window,
    rough_origin,
    same_mesh,
)
from ..core.noise import Noise
from ..core.old_pickles import generator_state
from ..core.pickling import FORMAT, PickledByName, State, check_format
from ..core.progress import portion
from ..core.sampler import Sampler, WhiteSampler
from ..core.threads import blas_threads
from ..models.inspection import check_model, fingerprint
from ..models.validity import require_covariance
from .recovery import recover_mesh
from .request import Draw, Request, provenance

_FIELD, _NUGGET, _BETWEEN_NODES, MEASUREMENT, CHAINS = range(5)  # Noise streams.
_FINEST_TOL = 1e-13


class ExactGenerator(PickledByName, Generator):
    """A generator whose covariance error has a known bound."""

    _model: gs.CovModel
    _warns = True
    _offered = True  # Whether users can name it.
    _of_position = False  # Whether a seed gives one field on every mesh.
    _rank = 0  # Of those that can serve, errors recommend the lowest.

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float = DEFAULT_TOL,
        workers: int | None = None,
    ) -> None:
        self._tol = check_tol(tol)
        check_workers(workers)
        self._workers = workers
        self._fingerprint: object = None
        self._planned: dict[str, tuple[Mesh, Sites | None, Any]] = {}
        self.update(model, None if keeps_seed(seed) else seed)

    @classmethod
    @abstractmethod
    def _objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        """Say why the model, or the mesh if given, is out of reach."""

    @abstractmethod
    def _plan(self, mesh: Mesh, workers: int) -> Sampler:
        """Plan the field without its nugget."""

    def _plan_joint(self, mesh: Mesh, sites: Sites, workers: int) -> JointSampler:
        """Plan the field without its nugget, on the mesh and at the data."""
        return BetweenNodes(self._plan(mesh, workers), mesh, None, sites, workers)

    def _annotate(self, sampler: Sampler, noise: Noise, draw: Draw) -> None:
        """Add what this generator records beyond the usual attributes."""

    def _require_fit(self, model: gs.CovModel, mesh: Mesh | None) -> None:
        if model.latlon:
            objection, able = "it is planar, and the model has latlon=True", []
        elif objection := self._objection(model, mesh) or "":
            kinds = sorted(ExactGenerator.__subclasses__(), key=lambda k: k._rank)
            able = [
                k.__name__
                for k in kinds
                if k._offered and not k._objection(model, mesh)
            ]
        else:
            return
        raise ValueError(
            f"{self.name} cannot sample {model.name}: {objection}. Use "
            f"{able[0] if able else 'RandMeth'}, or rc.SRF with generator='auto'."
        )

    def update(self, model: gs.CovModel | None = None, seed: Any = np.nan) -> None:
        """Take a new model, a new seed, or both. NaN keeps the seed."""
        changed = False
        if model is not None or self._fingerprint is None:
            check_model(model)
            self._require_fit(model, None)
            changed = (new := fingerprint(model)) != self._fingerprint
        if not keeps_seed(seed):
            self._seed = seed_as_int(seed)
        if changed:
            self._model, self._fingerprint, self._planned = deepcopy(model), new, {}

    def __call__(self, pos: ArrayLike, add_nugget: bool = True) -> Floats:
        """Return the field at points (dim, n) that GSTools has made isotropic."""
        mesh = recover_mesh(self._model, pos)
        request = Request(mesh, workers=check_workers(self._workers), nugget=add_nugget)
        return self._draw(request).values.reshape(-1)

    def get_nugget(self, shape: int | tuple[int, ...]) -> Floats:
        """Return white noise with the nugget as its variance."""
        noise = Noise.from_seed(self._seed, range(1)).child(_NUGGET)
        white = noise.normal(np.arange(np.prod(shape))).reshape(shape)
        return math.sqrt(self._model.nugget) * white

    def _twin(self) -> Self:
        """Return a copy for one chunk, which shares the plan."""
        return copy(self)

    def _planned_for(self, mesh: Mesh, sites: Sites | None, workers: int) -> Any:
        """Return a Sampler, or with `sites` a JointSampler."""
        kept = {} if is_window(mesh) else self._planned
        planned = kept.get("last")
        if planned and planned[1] is sites and same_mesh(planned[0], mesh):
            return planned[2]
        self._require_fit(self._model, mesh)
        del planned
        kept.clear()  # Frees the old plan before the new one is made.
        plan: Sampler | JointSampler = WhiteSampler(mesh, 0)
        with blas_threads(workers), portion(0, 0):
            require_covariance(self._model)
            if sites:
                planner = deepcopy(self)
                # Else the field is the one that the same seed gives without data.
                if sites.gain > 100:
                    planner._tol = max(1e-5 * self._tol, min(self._tol, _FINEST_TOL))
                plan = planner._plan_joint(mesh, sites, workers)
            elif self._model.var:
                plan = self._plan(mesh, workers)
        kept["last"] = mesh, sites, plan
        return plan

    def _draw(self, request: Request) -> Draw:
        request.require_memory()
        mesh, model, workers = request.known_mesh, self._model, request.workers
        sites = request.sites if model.var else None
        planned, order = (mesh, ()) if self._of_position else ascending(mesh)
        plan = self._planned_for(planned, sites, workers)
        sampler, joint = (plan.source, plan) if sites else (plan, None)
        error = sampler.error / model.var if model.var > 0 else 0.0
        if self._warns and request.stage != "chunk" and error > self._tol * (1 + 1e-12):
            warn_accuracy(
                f"{self.name} reached a covariance error of {error:.2g}, not "
                f"tol={self._tol:g}. Set tol to that or more to accept it."
            )
        values = np.empty((len(request.sampled), *mesh.shape), request.dtype)
        noise, at_data = Noise.from_seed(self._seed, request.members), 0.0
        field_noise = noise.child(_FIELD)
        if not self._of_position:  # Else shifted meshes would get copies of one field.
            for cell in rough_origin(mesh, model.len_scale or 1.0):
                field_noise = field_noise.child(cell)
        nugget = model.nugget * request.nugget * bool(len(values))
        with portion(0, 0.7 if nugget else 1):
            if joint and len(values):
                own = noise.child(_BETWEEN_NODES)
                at_data = joint.sample(values, field_noise, own, workers)
            elif values.size:
                sampler.sample(values, field_noise, workers, False)
        values = values[:, *order]
        if nugget and values.size:
            with portion(0.7, 1):
                white = WhiteSampler(mesh, nugget)
                white.sample(values, noise.child(_NUGGET), workers, True)
        if request.known is not None:
            known = request.known
            everywhere = np.full((len(values), known.size), np.nan, values.dtype)
            everywhere[:, known] = values
            values = everywhere
        attrs = provenance(self.name, model, self._seed, error)
        draw = Draw(values, {**attrs, "tol": self._tol}, {}, at_data, joint)
        self._annotate(sampler, field_noise, draw)
        return draw

    @property
    def model(self) -> gs.CovModel:
        """A copy of the model, as of the last update."""
        return deepcopy(self._model)

    @model.setter
    def model(self, model: gs.CovModel) -> None:
        self.update(model)

    @property
    def seed(self) -> int:
        """The int that makes the same fields again."""
        return self._seed

    @seed.setter
    def seed(self, seed: Seed) -> None:
        self.update(seed=seed)

    @property
    def value_type(self) -> str:
        return "scalar"

    def _arguments(self) -> State:
        """Return those of the constructor, as of now."""
        return {
            "model": self._model,
            "seed": self._seed,
            "tol": self._tol,
            "workers": self._workers,
        }

    def _rebuild(self, arguments: State) -> None:
        """Run our own constructor. That of a user's subclass may take anything."""
        kinds: Any = type(self).__mro__
        next(k for k in kinds if k.__module__.startswith(__package__)).__init__(
            self, **arguments
        )

    def __getstate__(self) -> State:
        fresh = object.__new__(type(self))
        fresh._rebuild(self._arguments())
        extras = {k: v for k, v in vars(self).items() if k not in vars(fresh)}
        return {"format": FORMAT, "arguments": self._arguments(), "extras": extras}

    def __setstate__(self, state: State) -> None:
        state = generator_state(state) if "_planned" in state else state
        check_format(state)
        self.__dict__.update(state["extras"])
        self._rebuild(state["arguments"])

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = copy(self)  # The model is our own copy, and is never changed in place.
        twin._planned = {}
        return twin

    def __repr__(self) -> str:
        return f"{self.name}(model={self._model}, seed={self._seed}, tol={self._tol:g})"

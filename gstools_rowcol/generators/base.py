"""What our generators share: a model, a seed, a plan and GSTools' protocol."""

import math
from abc import abstractmethod
from copy import copy, deepcopy
from typing import Any, Self

import gstools as gs
import numpy as np
from gstools.field.generator import Generator
from numpy.typing import ArrayLike

from ..core.accuracy import (
    CHEAP_TOL,
    CONDITIONED_TOL,
    LOOSEST_TOL,
    MIXTURE_TOL,
    warn_accuracy,
)
from ..core.arguments import (
    Seed,
    SeedOrKeep,
    check_tol,
    check_workers,
    keeps_seed,
    seed_as_int,
)
from ..core.config import note_missing_kernels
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
from ..core.sampler import JointSampler, Sampler, WhiteSampler
from ..core.streams import Stream, stream
from ..core.threads import blas_threads
from ..models.decomposition import terms
from ..models.inspection import check_model, fingerprint, unwarped
from ..models.scales import is_mixture
from ..models.validity import require_covariance
from .recovery import recover_globe, recover_mesh
from .request import DataSites, Draw, Request, provenance


class ExactGenerator(PickledByName, Generator):
    """A generator whose covariance error has a known bound."""

    _given: gs.CovModel
    _model: gs.CovModel
    """That one, less any `isometrize` of its own, which meshes have been through."""
    _warns = True
    of_position = False  # Whether a seed gives one field on every mesh.
    rank = 0  # Of those that can serve, errors recommend the lowest.

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float | None = None,
        workers: int | None = None,
    ) -> None:
        self._tol = check_tol(tol)
        check_workers(workers)
        self._workers = workers
        self._fingerprint: object = None
        self._planned: dict[str, tuple[Mesh, DataSites | None, Any]] = {}
        self.update(model, None if keeps_seed(seed) else seed)

    @classmethod
    @abstractmethod
    def objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        """Say why the model, or the mesh if given, is out of reach."""

    @abstractmethod
    def plan(self, mesh: Mesh, workers: int) -> Sampler:
        """Plan the field without its nugget."""

    @classmethod
    @abstractmethod
    def is_sure(cls, model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> bool:
        """Tell whether it is known, without a plan, to meet `tol`."""

    @classmethod
    def default_tol(cls, model: gs.CovModel) -> float:
        return CHEAP_TOL

    def nugget_mesh(self, mesh: Mesh) -> Mesh:
        """Return the mesh with equal coordinates for nodes that are one place."""
        return mesh

    def annotate(self, sampler: Sampler, noise: Noise, draw: Draw, warn: bool) -> None:
        """Add what this generator records beyond the usual attributes."""

    def require_fit(self, model: gs.CovModel, mesh: Mesh | None) -> None:
        if objection := self.objection(model, mesh):
            raise ValueError(
                f"{self.name} cannot sample {model.name}: {objection}. "
                f"{recommendation(model, mesh, self._tol)}"
            )

    def update(
        self, model: gs.CovModel | None = None, seed: SeedOrKeep = np.nan
    ) -> None:
        """Take a new model, a new seed, or both. NaN keeps the seed."""
        changed = False
        if model is not None or self._fingerprint is None:
            check_model(model)
            self.require_fit(unwarped(model), None)
            changed = (new := fingerprint(model)) != self._fingerprint
        if not keeps_seed(seed):
            self._seed = seed_as_int(seed)
        if changed:
            self._given, self._fingerprint, self._planned = deepcopy(model), new, {}
            self._model = unwarped(self._given)

    def holds(self, key: object) -> bool:
        """Tell whether its model has this fingerprint."""
        return key == self._fingerprint

    def __call__(self, pos: ArrayLike, add_nugget: bool = True) -> Floats:
        """Return the field at points (dim, n) that GSTools has made isotropic."""
        mesh = recover_mesh(self._model, pos)
        if self._given.latlon:
            mesh = recover_globe(self._given, mesh.points())
        request = Request(mesh, workers=check_workers(self._workers), nugget=add_nugget)
        return self.draw(request).values.reshape(-1)

    def get_nugget(self, shape: int | tuple[int, ...]) -> Floats:
        """Return white noise with the nugget as its variance."""
        noise = stream(Stream.NUGGET, self._seed, range(1))
        white = noise.normal(np.arange(np.prod(shape))).reshape(shape)
        return math.sqrt(self._model.nugget) * white

    def twin(self) -> Self:
        """Return a copy for one chunk, which shares the plan."""
        return copy(self)

    def with_tol(self, tol: float) -> Self:
        twin = deepcopy(self)
        twin._tol = tol
        return twin

    def _kept_plan(self, request: Request) -> Any:
        """Return a Sampler, or with data a JointSampler."""
        mesh, workers = request.known_mesh, request.workers
        mesh = mesh if self.of_position else ascending(mesh)[0]
        sites = request.sites if self._model.var else None
        kept = {} if is_window(mesh) else self._planned
        planned = kept.get("last")
        if planned and planned[1] is sites and same_mesh(planned[0], mesh):
            return planned[2]
        self.require_fit(self._model, mesh)
        del planned
        kept.clear()  # Frees the old plan before the new one is made.
        plan: Sampler | JointSampler = WhiteSampler(mesh, 0)
        with blas_threads(workers), portion(0, 0):
            require_covariance(self._model)
            if sites:
                plan = sites.plan(self, mesh, workers)
            elif self._model.var:
                plan = self.plan(mesh, workers)
        kept["last"] = mesh, sites, plan
        return plan

    def shortfall(self, request: Request) -> float:
        """Plan the request, and return its error over what `auto` is content with."""
        plan, model = self._kept_plan(request), self._model
        if not model.var:
            return 0.0
        if self._tol:
            return plan.error / model.var / self._tol / (1 + 1e-12)
        if request.sites:
            return plan.kriged_error(request.weights) / model.var / CONDITIONED_TOL
        return plan.error / model.var / settled_tol(model)

    def _warn_if_missed(self, error: float, conditioned: bool) -> None:
        if self._tol and error > self._tol * (1 + 1e-12):
            warn_accuracy(
                f"{self.name} reached a covariance error of {error:.2g}, not "
                f"tol={self._tol:g}. Set tol to that or more to accept it."
            )
        # Under the default, a conditioned field is judged after its kriging.
        elif not (self._tol or conditioned) and self._warns and error > LOOSEST_TOL:
            warn_accuracy(
                f"{self.name} reached a covariance error of {error:.2g}, and the "
                f"default allows {LOOSEST_TOL:g}. Set tol to that or more to accept it."
            )

    def _field_noise(self, request: Request) -> Noise:
        noise = stream(Stream.FIELD, self._seed, request.members)
        if not self.of_position:  # Else shifted meshes would get copies of one field.
            for cell in rough_origin(request.known_mesh, self._model.len_scale or 1.0):
                noise = noise.child(cell)
        return noise

    def _add_nugget(self, values: Floats, request: Request) -> None:
        noise = stream(Stream.NUGGET, self._seed, request.members)
        white = WhiteSampler(self.nugget_mesh(request.known_mesh), self._model.nugget)
        white.sample(values, noise, request.workers, True)

    def draw(self, request: Request) -> Draw:
        request.require_memory()
        mesh, workers = request.known_mesh, request.workers
        sites = request.sites if self._model.var else None
        order = () if self.of_position else ascending(mesh)[1]
        plan = self._kept_plan(request)
        sampler, joint = (plan.source, plan) if sites else (plan, None)
        error = plan.error / (self._model.var or 1)
        if request.stage != "chunk":
            self._warn_if_missed(error, bool(sites))
            note_missing_kernels(len(request.members) * mesh.size)

        values = np.empty((len(request.sampled), *mesh.shape), request.dtype)
        noise, at_data = self._field_noise(request), 0.0
        nugget = self._model.nugget and request.nugget and values.size
        with portion(0, 0.7 if nugget else 1):
            if joint and len(values):
                own = stream(Stream.BETWEEN_NODES, self._seed, request.members)
                at_data = joint.sample(values, noise, own, workers)
            elif values.size:
                sampler.sample(values, noise, workers, False)
        values = values[:, *order]
        if nugget:
            with portion(0.7, 1):
                self._add_nugget(values, request)

        attrs = provenance(self.name, self._given, self._seed, error)
        attrs["tol"] = self.tol
        draw = Draw(request.with_gaps(values), attrs, {}, at_data, joint)
        self.annotate(sampler, noise, draw, request.stage != "chunk")
        return draw

    @property
    def given_tol(self) -> float | None:
        return self._tol

    @property
    def tol(self) -> float:
        """The error that plans aim for."""
        return self._tol or self.default_tol(self._model)

    @property
    def model(self) -> gs.CovModel:
        """A copy of the model, as of the last update."""
        return deepcopy(self._given)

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
            "model": self._given,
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
        return f"{self.name}(model={self._given}, seed={self._seed}, tol={self._tol})"


def settled_tol(model: gs.CovModel) -> float:
    """Return the most that ``tol=None`` may settle for."""
    mixtures = all(map(is_mixture, terms(model)))
    return MIXTURE_TOL if mixtures and model.dim < 4 else LOOSEST_TOL


def recommendation(model: gs.CovModel, mesh: Mesh | None, tol: float | None) -> str:
    """Name a generator that is sure to serve, if there is one."""
    for kind in sorted(ExactGenerator.__subclasses__(), key=lambda kind: kind.rank):
        if not kind.objection(model, mesh) and kind.is_sure(model, mesh, tol):
            return f"Use {kind.__name__}, or rc.SRF with generator='auto'."
    return (
        "No generator is sure to be exact here. rc.SRF with generator='auto' takes the "
        "best there is, and warns if that falls short."
    )

"""What our generators share: a model, a seed, a plan and GSTools' protocol."""

import math
from abc import abstractmethod
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import gstools as gs
import numpy as np
from gstools.field.generator import Generator
from numpy.typing import ArrayLike

from ..accuracy import warn_accuracy
from ..arguments import (
    DEFAULT_TOL,
    Seed,
    check_tol,
    check_workers,
    keeps_seed,
    seed_as_int,
)
from ..models.inspection import check_model, describe, fingerprint
from ..models.validity import require_covariance
from ..sampling.memory import require_memory
from ..sampling.mesh import Floats, Mesh, Points, same_mesh
from ..sampling.noise import Noise
from ..sampling.sampler import Sampler, SumSampler, WhiteSampler
from ..sampling.threads import blas_threads
from .recovery import recover_mesh

_FIELD, _NUGGET = 0, 1  # Their places in the sum.


@dataclass(frozen=True)
class Request:
    """One call's order for a field."""

    mesh: Mesh
    members: range = range(1)
    dtype: np.dtype = field(default_factory=lambda: np.dtype(np.float64))
    workers: int = 1
    nugget: bool = True

    @cached_property
    def known(self) -> np.ndarray | None:
        """The mask of points without a NaN, or None if that is all of them."""
        if not isinstance(self.mesh, Points):
            return None
        known = np.asarray(~np.isnan(self.mesh.given).any(axis=0))
        return None if known.all() else known

    @cached_property
    def known_mesh(self) -> Mesh:
        return (
            self.mesh
            if self.known is None
            else Points(self.mesh.points()[:, self.known])
        )

    def require_memory(self, scratch_per_node: float = 0) -> None:
        """Refuse the request unless the result and `scratch_per_node` bytes fit."""
        count = len(self.members)
        require_memory(
            self.mesh.size * (count * self.dtype.itemsize + scratch_per_node),
            f"A {self.dtype} array of shape {(count, *self.mesh.shape)[count == 1 :]}",
            "Ask for a window of the mesh, fewer realizations, or dtype='float32'.",
        )


@dataclass
class Draw:
    """Fields (realization, *mesh shape), and what to record about them."""

    values: Floats
    attrs: dict[str, Any]
    member_coords: dict[str, Floats] = field(default_factory=dict)


def provenance(
    generator: str, model: gs.CovModel, seed: int, error: float
) -> dict[str, Any]:
    return {
        "generator": generator,
        "model": describe(model),
        # Classic netCDF stores no integer wider than 32 bits.
        "seed": seed if seed < 2**31 else str(seed),
        "covariance_error": float(error),
    }


class ExactGenerator(Generator):
    """A generator whose covariance error has a known bound."""

    _model: gs.CovModel
    _warns = True
    _offered = True  # Whether users can name it.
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
        self._planned: tuple[Mesh, Sampler] | None = None
        self.update(model, None if keeps_seed(seed) else seed)

    @classmethod
    @abstractmethod
    def _objection(cls, model: gs.CovModel, mesh: Mesh | None) -> str | None:
        """Say why the model, or the mesh if given, is out of reach."""

    @abstractmethod
    def _plan(self, mesh: Mesh, workers: int) -> Sampler:
        """Plan the field without its nugget."""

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
            self._model, self._fingerprint, self._planned = deepcopy(model), new, None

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

    def _sampler(self, mesh: Mesh, workers: int) -> Sampler:
        if self._planned is None or not same_mesh(self._planned[0], mesh):
            self._require_fit(self._model, mesh)
            self._planned = None  # Frees the old plan before the new one is made.
            with blas_threads(workers):
                require_covariance(self._model)
                plan = (
                    self._plan(mesh, workers)
                    if self._model.var
                    else WhiteSampler(mesh, 0)
                )
            self._planned = mesh, plan
        return self._planned[1]

    def _draw(self, request: Request) -> Draw:
        request.require_memory()
        mesh, model = request.known_mesh, self._model
        parts = [self._sampler(mesh, request.workers)]
        if request.nugget and model.nugget > 0:
            parts.append(WhiteSampler(mesh, model.nugget))
        sampler = SumSampler(parts)
        error = sampler.error / model.var if model.var > 0 else 0.0
        if self._warns and error > self._tol * (1 + 1e-12):
            warn_accuracy(
                f"{self.name} reached a covariance error of {error:.2g}, not "
                f"tol={self._tol:g}. Set tol to that or more to accept it."
            )
        values = np.empty((len(request.members), *mesh.shape), request.dtype)
        noise = Noise.from_seed(self._seed, request.members)
        sampler.sample(values, noise, request.workers, False)
        if request.known is not None:
            known = request.known
            everywhere = np.full((len(values), known.size), np.nan, values.dtype)
            everywhere[:, known] = values
            values = everywhere
        attrs = provenance(self.name, model, self._seed, error)
        draw = Draw(values, {**attrs, "tol": self._tol})
        self._annotate(parts[0], noise.child(_FIELD), draw)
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

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_planned": None}

    def __repr__(self) -> str:
        return f"{self.name}(model={self._model}, seed={self._seed}, tol={self._tol:g})"

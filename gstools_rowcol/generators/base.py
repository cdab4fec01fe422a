"""The base class of our generators, which implements GSTools' generator protocol.

A generator holds a model, a seed and the last plan: the sampler that was set up for the
last mesh.
"""

import math
from copy import copy, deepcopy
from dataclasses import replace
from typing import Self

import gstools as gs
import numpy as np
from gstools.field.generator import Generator
from numpy.typing import ArrayLike

from ..core.accuracy import warn_accuracy
from ..core.arguments import Seed, SeedOrKeep, check_tol, check_workers, next_seed
from ..core.config import note_missing_kernels
from ..core.last import Last
from ..core.mesh import Floats
from ..core.old_pickles import generator_state
from ..core.pickling import FORMAT, PickledByName, State, check_format
from ..core.signatures import documented
from ..core.streams import Stream, stream
from ..models.covariance import Covariance, read_model
from ..planning.method import Method
from ..planning.plan import Batch, Plan, PlanRequest
from ..planning.planner import make_plan, require_suitable
from .recovery import recover_mesh


def plan_for_a_call(
    request: PlanRequest, batch: Batch, last: Last[Plan | None]
) -> Plan | None:
    """Return the plan for a request, and issue its warnings.

    The `last` plan is reused if it was made for the same inputs.
    """
    plan = last.get(request.inputs, lambda: make_plan(request, batch.workers))
    if plan:
        for message in plan.warnings:
            warn_accuracy(message)
        note_missing_kernels(len(batch.members) * batch.mesh.size)
    return plan


class ExactGenerator(PickledByName, Generator):
    """A generator whose covariance error has a known bound."""

    _method: Method

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float | None = None,
        workers: int | None = None,
    ) -> None:
        self._tol = check_tol(tol)
        if workers is not None:
            check_workers(workers)
        self._workers = workers
        self._last: Last[Plan | None] = Last()
        if self._method.name != self.name:  # A user's subclass goes by its own name.
            self._method = replace(self._method, name=self.name)
        self.adopt(read_model(model), next_seed(seed, None))

    def adopt(self, covariance: Covariance, seed: int) -> None:
        """Like `update`, for a model that is already analysed and an int seed."""
        if covariance is not vars(self).get("_covariance"):
            require_suitable(self._method, covariance, None, self._tol)
        self._covariance = covariance
        self._seed = seed

    @documented(model="CovModel, optional: None keeps the model.")
    def update(
        self, model: gs.CovModel | None = None, seed: SeedOrKeep = np.nan
    ) -> None:
        """Take a new model, a new seed, or both. NaN keeps the seed."""
        last = self._covariance
        covariance = last if model is None else read_model(model, last)
        self.adopt(covariance, next_seed(seed, self._seed))

    @documented(
        pos="array: The points (dim, n).",
        add_nugget="bool: Whether to add the nugget.",
    )
    def __call__(self, pos: ArrayLike, add_nugget: bool = True) -> Floats:
        """Return the field at points (dim, n) that GSTools has made isotropic."""
        if self._covariance.local_terms:
            raise ValueError(
                "The model has maps, which GSTools' own fields cannot read. Use rc.SRF."
            )
        mesh = recover_mesh(self._covariance, pos)
        batch = Batch(self._seed, mesh, workers=check_workers(self._workers))
        batch.require_memory()
        request = PlanRequest(self._covariance.planar, mesh, self._method, self._tol)
        plan = plan_for_a_call(request, batch, self._last)
        assert plan is not None
        return plan.sample(batch, nugget=add_nugget)[0].reshape(-1)

    @documented(shape="tuple of int: The shape of the result.")
    def get_nugget(self, shape: int | tuple[int, ...]) -> Floats:
        """Return white noise with the nugget as its variance."""
        noise = stream(Stream.NUGGET, self._seed, range(1))
        white = noise.normal(np.arange(np.prod(shape))).reshape(shape)
        return math.sqrt(self._covariance.nugget) * white

    @property
    def method(self) -> Method:
        return self._method

    @property
    def given_tol(self) -> float | None:
        return self._tol

    @property
    def tol(self) -> float:
        """The covariance error aimed for: the given `tol`, or else the default."""
        return self._tol or self._method.default_tol(self._covariance)

    @property
    def model(self) -> gs.CovModel:
        """A copy of the model, as of the last update."""
        return deepcopy(self._covariance.given)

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
        """Return the arguments that would build the generator as it is now."""
        options = {"seed": self._seed, "tol": self._tol, "workers": self._workers}
        return {"model": self._covariance.given, **options}

    def _rebuild(self, arguments: State) -> None:
        """Run the constructor of the nearest class of this package.

        The constructor of a user's subclass is skipped, since it may take any
        arguments.
        """
        ours = (k for k in type(self).__mro__ if k.__module__.startswith(__package__))
        vars(next(k for k in ours if "__init__" in vars(k)))["__init__"](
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
        duplicate = copy(self)  # The covariance never changes, so it can be shared.
        duplicate._last = Last()
        return duplicate

    def __repr__(self) -> str:
        model = self._covariance.given
        return f"{self.name}(model={model}, seed={self._seed}, tol={self._tol})"

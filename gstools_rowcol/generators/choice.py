"""The generator behind a field, with its options and its seed.

It is the one that the user named, or under "auto" the one that the last plan chose. A
*stock* generator is one of GSTools' own, or a user's, which has no known error bound.
"""

import gstools as gs
from gstools.field.generator import Generator, RandMeth
from gstools.field.srf import GENERATOR

from ..core.accuracy import warn_accuracy
from ..core.arguments import SeedOrKeep, check_tol, keywords_of, refuse_unknown
from ..core.last import Last
from ..core.mesh import Floats, Mesh
from ..core.pickling import State
from ..methods.at_data.joint import Sites
from ..models.covariance import Covariance, read_model
from ..planning.auto import DENSE, ROWS, likeliest
from ..planning.interpolated.method import Interpolated
from ..planning.method import Method
from ..planning.plan import Batch, Plan, PlanRequest
from ..planning.planner import cannot_split
from .base import ExactGenerator, plan_for_a_call
from .exact import EXACT, BesselExpansion, CirculantEmbedding, RowColumn, is_randomized
from .mesh_watch import MeshWatch
from .stock import StockGenerator, StockPlan

AnyPlan = Plan | StockPlan

_BY_NAME = {**{kind.__name__: kind for kind in EXACT}, **GENERATOR}


def _options_of(kind: type[Generator]) -> list[str]:
    return [name for name in keywords_of(kind)[1:] if name != "workers"]


_OPTIONS_OF_AUTO = dict.fromkeys(
    name for kind in (*EXACT, RandMeth) for name in _options_of(kind)
)
"""The names of the options that "auto" accepts, as an ordered set."""


def _implied_by(options: State) -> type[Generator] | None:
    """Return the generator that an option calls for, as `period` does, or None."""
    if is_randomized(options.get("mixture", "layered")):
        return RowColumn
    if options.get("period") is not None:
        return CirculantEmbedding
    return None if options.get("order") is None else BesselExpansion


def _generator_of(plan: Plan) -> type[Generator]:
    """Return the class that a field shows as its generator, for a plan of "auto"."""
    covariance = plan.request.covariance
    method = plan.method
    # In a model with maps, the method of one local term may not suit the whole model.
    if covariance.local_terms and method.objection(covariance, None):
        method = DENSE
    return _BY_NAME[method.name]


def options_of_field(seed: SeedOrKeep, tol: float | None, others: State) -> State:
    """Return the options that a field passes to its generator.

    `tol` is left out unless it was given, since GSTools' own generators take none.
    """
    return {**others, "seed": seed, **({} if tol is None else {"tol": tol})}


class GeneratorChoice:
    """Holds a field's generator, and makes the plan for each call.

    Under "auto", the generator is replaced whenever a plan takes another method. If no
    exact method suits, it falls back on GSTools' RandMeth, with a warning.
    """

    _kind: type[Generator]
    _engine: ExactGenerator | StockGenerator

    def __init__(
        self, generator: str | type[Generator], model: gs.CovModel, options: State
    ) -> None:
        self._covariance = read_model(model)
        self._auto = isinstance(generator, str) and generator == "auto"
        implied = _implied_by(options) if self._auto else None
        self._open = self._auto and not implied
        """Whether each plan picks its own method."""
        self._options = options
        self._last: Last[Plan | None] = Last()
        self.mesh_watch = MeshWatch()
        self._tol = check_tol(options.get("tol")) if self._auto else None
        if self._auto:
            refuse_unknown("generator='auto'", options, _OPTIONS_OF_AUTO)
            guess = likeliest(self._covariance)
            generator = implied or (guess.name if guess else RandMeth)
        kind = _BY_NAME.get(generator) if isinstance(generator, str) else generator
        if not (isinstance(kind, type) and issubclass(kind, Generator)):
            raise ValueError(
                f"generator={generator!r} is unknown. Give 'auto', a Generator "
                f"subclass (not an instance), or one of {', '.join(_BY_NAME)}."
            )
        self._start(kind, self._covariance, options.pop("seed", None))
        if isinstance(self._engine, ExactGenerator):
            self._tol = self._engine.given_tol

    def _start(
        self, kind: type[Generator], covariance: Covariance, seed: object
    ) -> None:
        """Build a generator of this class. Under "auto", drop options that it lacks."""
        options = {**self._options, "seed": seed}
        if self._auto:
            options = {k: v for k, v in options.items() if k in _options_of(kind)}
        if issubclass(kind, ExactGenerator):
            refuse_unknown(kind.__name__, options, keywords_of(kind)[1:])
            # A user's subclass expects a model. Ours can reuse the analysed one.
            self._engine = kind(
                covariance if kind in EXACT else covariance.given, **options
            )
        else:
            self._engine = StockGenerator(kind, covariance, options)
        self._kind = kind

    def read(self, model: gs.CovModel) -> Covariance:
        """Analyse a model, or reuse the last analysis if the model is unchanged."""
        self._covariance = read_model(model, self._covariance)
        return self._covariance

    @property
    def _method(self) -> Method | None:
        """The method that the user named, or implied by an option.

        It is None for a stock generator, and if each plan picks its own.
        """
        if self._open or isinstance(self._engine, StockGenerator):
            return None
        return self._engine.method

    @property
    def tol(self) -> float | None:
        """The `tol` that the user gave, or None."""
        return self._tol

    @property
    def is_bound_to_released_seeds(self) -> bool:
        """Whether the user chose a generator that release 0.2.0 already had.

        The seeds of such a generator must keep their values.
        """
        return not (self._open or isinstance(self._method, Interpolated))

    def can_split(self, covariance: Covariance, mesh: Mesh) -> bool:
        """Tell whether a window of the mesh can be sampled alone."""
        method = ROWS if self._open else self._method
        return method is not None and method.can_split(covariance, mesh)

    def plan(
        self,
        covariance: Covariance,
        batch: Batch,
        *,
        split: bool = False,
        sites: Sites | None = None,
        weights: Floats | None = None,
    ) -> AnyPlan:
        """Return the plan for a call, and issue its warnings.

        The generator takes on the call's model and seed. `split`, `sites` and `weights`
        are as in `PlanRequest`.
        """
        method = self._method
        tol = self._tol
        request = PlanRequest(
            covariance, batch.mesh, method, tol, split, sites, weights
        )
        plan = (
            plan_for_a_call(request, batch, self._last)
            if self._open or method
            else None
        )
        kind = _generator_of(plan) if plan and self._open else RandMeth
        if self._open and kind is not self._kind:
            self._start(kind, covariance, batch.seed)
        if plan:
            self._engine.adopt(covariance, batch.seed)
            if self._auto or plan.method.of_position:
                self.mesh_watch.note(plan, batch.seed)
            return plan
        if covariance.local_terms:
            raise ValueError(
                f"{self._kind.__name__} cannot sample a model with maps, and no exact "
                "generator was asked for or suits it. Use generator='auto', in up to "
                "4-D."
            )
        if split:
            raise cannot_split(self._kind.__name__, request)
        self._engine.adopt(covariance, batch.seed)
        if self._open:
            _warn_of_randmeth(covariance)
        assert isinstance(self._engine, StockGenerator)
        return self._engine.plan(request, batch)

    @property
    def generator(self) -> Generator:
        engine = self._engine
        return engine.shown if isinstance(engine, StockGenerator) else engine

    @property
    def seed(self) -> int:
        return self._engine.seed

    def arguments(self) -> State:
        """Return the generator, its options and the seed, as a field takes them."""
        kind = self._kind
        engine = self._engine
        named = kind.__name__ if _BY_NAME.get(kind.__name__) is kind else kind
        changed = engine.options if isinstance(engine, StockGenerator) else {}
        options = {**self._options, **changed, "seed": self.seed}
        return {"generator": "auto" if self._auto else named, **options}

    @property
    def periodic(self) -> bool:
        return self._method is not None and self._method.is_periodic

    def require_conditionable(self) -> None:
        if self.periodic:
            raise ValueError(
                "A field with period= cannot be conditioned, since kriging knows only "
                "the model's own covariance. Leave period out."
            )
        if is_randomized(self._options.get("mixture", "layered")):
            raise ValueError(
                "mixture='randomized' cannot be conditioned: its fields are not "
                "jointly Gaussian, so kriging gives them the wrong law. Use "
                "mixture='layered'."
            )
        self.require_scalar()

    def require_scalar(self) -> None:
        if self.value_type != "scalar":
            raise ValueError(
                f"{self._kind.__name__} makes vector fields, and this needs scalar "
                "ones. Use generator='auto'."
            )

    @property
    def value_type(self) -> str:
        return "scalar" if self._auto else self.generator.value_type


def _warn_of_randmeth(covariance: Covariance) -> None:
    covariance.require_valid(radial=True)
    warn_accuracy(
        f"There is no exact generator for {covariance.name} on this mesh, so the field "
        "comes from GSTools' RandMeth, whose covariance error has no bound. It takes "
        "any model for a function of distance. A rough one can come out many times "
        "too rough at short lags, on average over seeds too, and conditioning then "
        "gives too wide a spread. Pass generator='RandMeth' to accept that."
    )

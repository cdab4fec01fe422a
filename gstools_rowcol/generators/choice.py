"""The generator that serves a call: the one named, or the best exact one."""

from typing import Any

import gstools as gs
from gstools.field.generator import Generator, RandMeth
from gstools.field.srf import GENERATOR

from ..core.accuracy import warn_accuracy
from ..core.arguments import (
    DEFAULT_TOL,
    SeedOrKeep,
    check_tol,
    keywords_of,
    refuse_unknown,
)
from ..core.mesh import Mesh
from ..core.pickling import State
from ..models.inspection import check_model
from ..models.separable import Separable
from ..models.validity import require_covariance
from .auto import EXACT, Case, best_generator
from .base import ExactGenerator
from .bessel import BesselExpansion
from .request import Draw, Request
from .rowcolumn import RowColumn, is_randomized
from .stock import StockGenerator

_BY_NAME = {**{kind.__name__: kind for kind in EXACT if kind.offered}, **GENERATOR}


def _options_of(kind: type[Generator]) -> list[str]:
    return [name for name in keywords_of(kind)[1:] if name != "workers"]


class CannotSplit(ValueError):
    def __init__(self, subject: str, other_remedy: str) -> None:
        super().__init__(
            f"{subject} cannot be split in space. Chunk over 'realization' alone, with "
            f"-1 for any dim that the template has chunked{other_remedy}. chunks=False "
            "gives a result in memory."
        )

    def __reduce__(self) -> Any:
        return ValueError, self.args


class GeneratorChoice:
    """Holds the generator in use, and under "auto" swaps it to suit each call."""

    def __init__(
        self,
        generator: str | type[Generator],
        model: gs.CovModel,
        options: dict[str, Any],
    ) -> None:
        check_model(model)
        self._auto = isinstance(generator, str) and generator == "auto"
        self._options = options
        if self._auto:
            known = (name for kind in (*EXACT, RandMeth) for name in _options_of(kind))
            refuse_unknown("generator='auto'", options, dict.fromkeys(known))
            generator = self._best(model, None, False)
        kind = _BY_NAME.get(generator) if isinstance(generator, str) else generator
        if not (isinstance(kind, type) and issubclass(kind, Generator)):
            raise ValueError(
                f"generator={generator!r} is unknown. Give 'auto', a Generator "
                f"subclass (not an instance), or one of {', '.join(_BY_NAME)}."
            )
        self._start(kind, model, options.pop("seed", None))

    def _best(
        self, model: gs.CovModel, mesh: Mesh | None, conditioned: bool
    ) -> type[Generator]:
        tol = check_tol(self._options.get("tol", DEFAULT_TOL))
        if is_randomized(self._options.get("mixture", "layered")):
            return RowColumn
        if self._options.get("order") is not None:
            return BesselExpansion
        return best_generator(Case(model, mesh, tol, conditioned))

    def _start(
        self, kind: type[Generator], model: gs.CovModel, seed: SeedOrKeep
    ) -> None:
        options = {**self._options, "seed": seed}
        if self._auto:
            options = {k: v for k, v in options.items() if k in _options_of(kind)}
        self._engine: ExactGenerator | StockGenerator
        if issubclass(kind, ExactGenerator):
            refuse_unknown(kind.__name__, options, keywords_of(kind)[1:])
            self._engine = kind(model, **options)
        else:
            self._engine = StockGenerator(kind, model, options)
        self._kind = kind

    @property
    def generator(self) -> Generator:
        engine = self._engine
        return engine.shown if isinstance(engine, StockGenerator) else engine

    @property
    def seed(self) -> int:
        return self._engine.seed

    def arguments(self) -> State:
        """Return the generator, its options and the seed, as a field takes them."""
        kind, engine = self._kind, self._engine
        named = kind.__name__ if _BY_NAME.get(kind.__name__) is kind else kind
        changed = engine.options if isinstance(engine, StockGenerator) else {}
        options = {**self._options, **changed, "seed": self.seed}
        return {"generator": "auto" if self._auto else named, **options}

    def require_conditionable(self) -> None:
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

    def draw(self, model: gs.CovModel, seed: SeedOrKeep, request: Request) -> Draw:
        if request.stage == "chunk":
            twin = self._engine.twin()
            twin.update(model, seed)
            return twin.draw(request)
        check_model(model)
        if self._auto:
            best = self._best(model, request.known_mesh, request.sites is not None)
            if best is not self._kind:
                self._start(best, model, self.seed)
        if request.split and not issubclass(self._kind, RowColumn):
            able = not (model.latlon or RowColumn.objection(model, None))
            remedy = (
                "pass generator='RowColumn'"
                if able
                else "use a Gaussian or randomized model"
            )
            raise CannotSplit(f"The fields of {self._kind.__name__}", f", or {remedy}")
        self._engine.update(model, seed)
        if self._auto and self._kind is RandMeth:
            if isinstance(model, Separable):
                model.require_1d()
            if not model.latlon:
                require_covariance(model)
            warn_accuracy(
                f"There is no exact generator for {model.name} on this mesh, so the "
                "field comes from GSTools' RandMeth, whose covariance is right only "
                "on average over seeds. Pass generator='RandMeth' to accept that."
            )
        return self._engine.draw(request)

"""The generator that serves a call: the one named, or the best exact one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import gstools as gs
from gstools.field.generator import Generator, RandMeth
from gstools.field.srf import GENERATOR

from ..core.accuracy import warn_accuracy
from ..core.arguments import (
    SeedOrKeep,
    check_tol,
    keywords_of,
    refuse_unknown,
)
from ..core.mesh import Mesh, is_window, same_mesh
from ..core.pickling import State
from ..models.inspection import check_model, fingerprint, unwarped, warps_space
from ..models.nested import Nested
from ..models.separable import Separable
from ..models.validity import require_covariance
from ..models.warp import warped_mesh
from ..planning.auto import EXACT, Case, Row, rows_for
from ..planning.bessel import BesselExpansion
from ..planning.circulant import CirculantEmbedding
from ..planning.rowcolumn import RowColumn, is_randomized
from .base import ExactGenerator
from .mesh_watch import MeshWatch
from .request import Draw, Request
from .stock import StockGenerator

_BY_NAME = {**{kind.__name__: kind for kind in EXACT}, **GENERATOR}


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

    _kind: type[Generator]
    _engine: ExactGenerator | StockGenerator

    def __init__(
        self,
        generator: str | type[Generator],
        model: gs.CovModel,
        options: dict[str, Any],
    ) -> None:
        check_model(model)
        self._auto = isinstance(generator, str) and generator == "auto"
        self._options, self._tol = options, None
        self._decided: tuple[tuple[object, ...], Mesh] | None = None
        self._warped: tuple[Mesh, object, Mesh] | None = None
        self.mesh_watch = MeshWatch()
        if self._auto:
            known = (name for kind in (*EXACT, RandMeth) for name in _options_of(kind))
            refuse_unknown("generator='auto'", options, dict.fromkeys(known))
            self._tol = check_tol(options.get("tol"))
            generator = next(self._rows(Case(unwarped(model), None, self._tol))).kind
        kind = _BY_NAME.get(generator) if isinstance(generator, str) else generator
        if not (isinstance(kind, type) and issubclass(kind, Generator)):
            raise ValueError(
                f"generator={generator!r} is unknown. Give 'auto', a Generator "
                f"subclass (not an instance), or one of {', '.join(_BY_NAME)}."
            )
        self._start(kind, model, options.pop("seed", None))

    def _rows(self, case: Case) -> Iterator[Row]:
        if is_randomized(self._options.get("mixture", "layered")):
            return iter([Row(bool, RowColumn)])
        if self._options.get("period") is not None:
            return iter([Row(bool, CirculantEmbedding)])
        if self._options.get("order") is not None:
            return iter([Row(bool, BesselExpansion)])
        return rows_for(case)

    def _decide(self, model: gs.CovModel, request: Request) -> None:
        """Take the first row whose plan is good enough, or else the best plan."""
        mesh, sites = request.known_mesh, request.sites
        key = fingerprint(model), sites, request.split
        if (
            self._decided
            and self._decided[0] == key
            and same_mesh(self._decided[1], mesh)
        ):
            return
        self._decided = None
        tried: list[tuple[float, ExactGenerator]] = []
        case = Case(
            unwarped(model),
            mesh,
            self._tol,
            sites.points if sites else None,
            request.split,
        )
        for row in self._rows(case):
            if row.kind is not self._kind:
                self._start(row.kind, model, self.seed)
            if request.split or not (
                row.on_trial and isinstance(self._engine, ExactGenerator)
            ):
                break
            request.require_memory()
            self._engine.update(model)
            tried.append((self._engine.shortfall(request), self._engine))
            if tried[-1][0] <= 1:
                break
        else:
            self._engine = min(tried, key=lambda trial: trial[0])[1]
            self._kind = type(self._engine)
        self._decided = key, mesh

    def __getstate__(self) -> State:
        """Return the state for a copy, which keeps to the generator now in use."""
        return {
            **vars(self),
            "_auto": False,
            "_decided": None,
            "_warped": None,
            "mesh_watch": None,
        }

    def _start(
        self, kind: type[Generator], model: gs.CovModel, seed: SeedOrKeep
    ) -> None:
        options = {**self._options, "seed": seed}
        if self._auto:
            options = {k: v for k, v in options.items() if k in _options_of(kind)}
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

    @property
    def periodic(self) -> bool:
        ours = isinstance(self._engine, ExactGenerator)
        return ours and self._options.get("period") is not None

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

    def draw(self, model: gs.CovModel, seed: SeedOrKeep, request: Request) -> Draw:
        if not (isinstance(model, gs.CovModel) and warps_space(model)):
            return self._draw(model, seed, request)
        mesh, key = request.mesh, fingerprint(model)
        if not ((kept := self._warped) and kept[1] == key and same_mesh(kept[0], mesh)):
            kept = mesh, key, warped_mesh(model, mesh)
            self._warped = self._warped if is_window(mesh) else kept
        draw = self._draw(model, seed, replace(request, mesh=kept[2]))
        if request.sampled:
            draw.values = draw.values.reshape(*draw.values.shape[:-1], *mesh.shape)
        return draw

    def _draw(self, model: gs.CovModel, seed: SeedOrKeep, request: Request) -> Draw:
        if request.stage == "chunk":
            twin = self._engine.twin()
            twin.update(model, seed)
            return twin.draw(request)
        check_model(model)
        if self._auto:
            self._decide(model, request)
        if request.split:
            self._require_split(unwarped(model), request.mesh)
        engine, decided = self._engine, self._decided
        unchanged = (
            decided
            and isinstance(engine, ExactGenerator)
            and engine.holds(decided[0][0])
        )
        engine.update(None if unchanged else model, seed)
        if self._auto and self._kind is RandMeth:
            _warn_of_randmeth(unwarped(model))
        draw = self._engine.draw(request)
        if self.mesh_watch and (
            self._kind is RowColumn
            or (self._auto and isinstance(self._engine, ExactGenerator))
        ):
            name = (
                None
                if self._kind is RowColumn or not model.var
                else self._kind.__name__
            )
            self.mesh_watch.note(unwarped(model), request.known_mesh, self.seed, name)
        return draw

    def _require_split(self, model: gs.CovModel, mesh: Mesh) -> None:
        able = RowColumn.splits(model, mesh)
        if able and issubclass(self._kind, RowColumn):
            return
        remedy = ", or use an even, planar grid and a radial model" * (
            not self.periodic
        )
        if able and not self.periodic:
            sure = RowColumn.is_sure(model, mesh, self._options.get("tol"))
            remedy = ", or pass generator='RowColumn'" if sure else ""
        raise CannotSplit(f"These fields of {self._kind.__name__}", remedy)


def _warn_of_randmeth(model: gs.CovModel) -> None:
    if isinstance(model, Separable):
        model.require_1d()
    if isinstance(model, Nested):
        model.refuse_radial_use()
    require_covariance(model)
    warn_accuracy(
        f"There is no exact generator for {model.name} on this mesh, so the field "
        "comes from GSTools' RandMeth, whose covariance error has no bound. It takes "
        "any model for a function of distance. A rough one can come out many times "
        "too rough at short lags, on average over seeds too, and conditioning then "
        "gives too wide a spread. Pass generator='RandMeth' to accept that."
    )

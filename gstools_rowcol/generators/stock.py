"""GSTools' own generators, and users', behind the interface of ours."""

from copy import copy, deepcopy
from typing import Self

import gstools as gs
import numpy as np
from gstools.field.generator import Fourier, Generator

from ..core.accuracy import NO_GUARANTEE
from ..core.arguments import (
    SeedOrKeep,
    keeps_seed,
    keywords_of,
    refuse_unknown,
    seed_as_int,
    takes_any_keyword,
)
from ..core.mesh import Floats, Mesh, same_mesh
from ..core.pickling import State, shallow_copy
from ..core.progress import steps
from ..core.sampler import WhiteSampler
from ..core.streams import Stream, stock_seed, stream
from ..models.inspection import check_model, fingerprint, warps_space
from .request import Draw, Request, provenance

_ATTRIBUTE_OF = {"mean_velocity": "mean_u"}


def _settings(generator: Generator) -> State:
    """Return the attributes that are named after an argument, such as `mode_no`."""
    kinds = [kind for kind in type(generator).__mro__ if issubclass(kind, Generator)]
    names = {name for kind in kinds for name in keywords_of(kind)} - {"model", "seed"}
    attributes = {name: _ATTRIBUTE_OF.get(name, name) for name in names}
    return {
        k: copy(getattr(generator, a))
        for k, a in attributes.items()
        if hasattr(generator, a)
    }


class StockGenerator:
    """Keeps one instance for realization 0, as GSTools does. Others are its copies."""

    def __init__(
        self, kind: type[Generator], model: gs.CovModel, options: State
    ) -> None:
        self._kind, self._options = kind, dict(options)
        if self._is_gstools_own:
            refuse_unknown(kind.__name__, options, keywords_of(kind)[1:])
        seed = self._options.pop("seed", None)
        self._seed, self._model = (
            seed_as_int(None if keeps_seed(seed) else seed),
            deepcopy(model),
        )
        self._shown: Generator | None = None
        self._fingerprint = fingerprint(model)
        self._as_built: State = {}
        self._changes: State = {}
        """What the user has set, as in ``srf.generator.mode_no = 100``."""
        self._first: tuple[Mesh, Floats] | None = None
        """The first mesh of this seed, and GSTools' nugget for realization 0 on it."""

    @property
    def _is_gstools_own(self) -> bool:
        return self._kind.__module__.startswith("gstools.")

    @property
    def shown(self) -> Generator:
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
        if self._shown is None:
            return
        self._changes = {
            name: value
            for name, value in _settings(self._shown).items()
            if name in self._as_built
            and not np.array_equal(value, self._as_built[name])
        }
        if isinstance(self._shown, Fourier) and "mode_no" in self._changes:
            # Rounding can give it one mode more than was asked, which it then refuses.
            self._changes["mode_no"] = [n // 2 * 2 for n in self._changes["mode_no"]]
        seed = getattr(self._shown, "seed", stock_seed(self._seed, 0))
        if seed != stock_seed(self._seed, 0):
            self._reseed(seed_as_int(seed))

    def _reseed(self, seed: int) -> None:
        self._seed, self._first = seed, None
        if self._shown is not None and getattr(self._shown, "seed", None) != stock_seed(
            seed, 0
        ):
            self._shown.update(self._model, stock_seed(seed, 0))

    @property
    def seed(self) -> int:
        self._read_shown()
        return self._seed

    @property
    def options(self) -> State:
        """Those that build the generator as it is now."""
        self._read_shown()
        spelt, open_ended = keywords_of(self._kind), takes_any_keyword(self._kind)
        changes = {k: v for k, v in self._changes.items() if open_ended or k in spelt}
        return {**self._options, **changes}

    def update(self, model: gs.CovModel, seed: SeedOrKeep = np.nan) -> None:
        check_model(model)
        self._read_shown()
        if (new := fingerprint(model)) != self._fingerprint:
            # GSTools would miss a small change, and Fourier one of the anisotropy.
            if self._is_gstools_own or model == self._model:
                self._shown = None
            self._model, self._fingerprint, self._first = deepcopy(model), new, None
            if self._shown is not None:
                self._shown.update(self._model, stock_seed(self._seed, 0))
        if not keeps_seed(seed) and (number := seed_as_int(seed)) != self._seed:
            self._reseed(number)

    def _instance(self, member: int) -> Generator:
        if member == 0:
            return self.shown
        generator = deepcopy(self.shown)
        generator.update(self._model, stock_seed(self._seed, member))
        return generator

    def twin(self) -> Self:
        return deepcopy(self)

    def _nugget(
        self, generator: Generator, member: int, mesh: Mesh, shape: tuple[int, ...]
    ) -> Floats:
        """Return GSTools' own nugget on a seed's first mesh, and else one by place."""
        if self._first is None:
            self._first = mesh, np.asarray(self.shown.get_nugget(shape))
        if same_mesh(self._first[0], mesh):
            return np.asarray(generator.get_nugget(shape)) if member else self._first[1]
        noise = stream(Stream.NUGGET, self._seed, range(member, member + 1))
        values = np.empty(shape)
        for number, component in enumerate(values.reshape(-1, 1, *mesh.shape)):
            WhiteSampler(mesh, self._model.nugget).sample(
                component, noise.child(number), 1, False
            )
        return values

    def draw(self, request: Request) -> Draw:
        model, mesh = self._model, request.mesh
        request.require_memory(8 * 4 * model.dim)
        attrs = provenance(self._kind.__name__, model, self._seed, NO_GUARANTEE)
        nugget = request.nugget and model.nugget > 0
        leading = (model.dim,) * (self.shown.value_type == "vector")
        if not request.sampled:
            if nugget:  # Chunks must agree on which mesh was the first.
                self._nugget(self.shown, 0, mesh, (*leading, mesh.size))
            return Draw(np.empty(0), attrs)
        # A latlon model's isometrize, or a user's own, has been applied already.
        isometrize = np.asarray if warps_space(model) else model.isometrize
        points = isometrize(mesh.points())
        data = isometrize(request.sites.points) if request.sites else points[:, :0]
        values = np.empty((len(request.members), *leading, *mesh.shape), request.dtype)
        at_data = np.empty((len(request.members), data.shape[1]))
        for row, member in steps([*enumerate(request.members)]):
            generator = self._instance(member)
            field = np.asarray(
                generator(points, add_nugget=request.nugget and not nugget)
            )
            if nugget:
                field = field + self._nugget(generator, member, mesh, field.shape)
            values[row] = field.reshape(values.shape[1:])
            if request.sites:
                at_data[row] = generator(data, add_nugget=False)
        return Draw(values, attrs, at_data=at_data)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        self._read_shown()
        twin = shallow_copy(self)
        twin._shown = deepcopy(self._shown)
        return twin

    def __getstate__(self) -> State:
        """GSTools' generators do not pickle, so the instance is built again."""
        self._read_shown()
        return {**vars(self), "_shown": None}

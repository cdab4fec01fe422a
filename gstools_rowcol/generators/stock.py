"""GSTools' own generators, and users', behind the interface of ours."""

from copy import copy
from typing import Any, Self

import gstools as gs
import numpy as np
from gstools.field.generator import Generator

from ..core.arguments import (
    SeedOrKeep,
    keeps_seed,
    keywords_of,
    refuse_unknown,
    seed_as_int,
)
from ..core.progress import steps
from ..core.streams import stock_seed
from ..models.inspection import check_model
from .request import Draw, Request, provenance

NO_GUARANTEE = 2.0
"""The error bound that holds between any two correlations."""

_ATTRIBUTE_OF = {"mean_velocity": "mean_u"}


class StockGenerator:
    """Builds a fresh generator for each realization.

    GSTools' generators cannot be pickled, and their nugget depends on the calls
    before. The instance on show, `shown`, only holds the settings.
    """

    def __init__(
        self, kind: type[Generator], model: gs.CovModel, options: dict[str, Any]
    ) -> None:
        if kind.__module__.startswith("gstools."):
            refuse_unknown(kind.__name__, options, keywords_of(kind)[1:])
        self._kind, self._options = kind, dict(options)
        self._shown: Generator | None = None
        seed = self._options.pop("seed", None)
        self.update(model, None if keeps_seed(seed) else seed)

    @property
    def shown(self) -> Generator:
        if self._shown is None:
            self._shown = self._build(0)
        return self._shown

    @property
    def seed(self) -> int:
        self._read_shown()
        return self._seed

    @property
    def options(self) -> dict[str, Any]:
        self._read_shown()
        return self._options

    def update(self, model: gs.CovModel, seed: SeedOrKeep = np.nan) -> None:
        check_model(model)
        self._read_shown()
        if not keeps_seed(seed):
            self._seed = seed_as_int(seed)
        self._model = model
        if self._shown is not None:
            self._shown.update(model, stock_seed(self._seed, 0))

    def _build(self, member: int) -> Generator:
        return self._kind(
            self._model, seed=stock_seed(self._seed, member), **self._options
        )

    def _read_shown(self) -> None:
        """Take over what the user has set, as in ``srf.generator.mode_no = 100``."""
        if self._shown is None:
            return
        for name in set(keywords_of(self._kind)[1:]) - {"seed"}:
            attribute = _ATTRIBUTE_OF.get(name, name)
            if hasattr(self._shown, attribute):
                self._options[name] = getattr(self._shown, attribute)
        seed = getattr(self._shown, "seed", stock_seed(self._seed, 0))
        if seed != stock_seed(self._seed, 0):
            self._seed = seed_as_int(seed)
            self._shown.update(self._model, stock_seed(self._seed, 0))

    def twin(self) -> Self:
        return copy(self)

    def draw(self, request: Request) -> Draw:
        request.require_memory(8 * 4 * self._model.dim)
        attrs = provenance(self._kind.__name__, self._model, self._seed, NO_GUARANTEE)
        if not request.sampled:
            return Draw(np.empty(0), attrs)
        points = self._model.isometrize(request.mesh.points())
        data = np.empty((len(points), 0))
        if request.sites:
            data = self._model.isometrize(request.sites.points)
        at_data = np.empty((len(request.members), data.shape[1]))
        for row, member in steps([*enumerate(request.members)]):
            generator = self._build(member)
            field = np.asarray(generator(points, add_nugget=request.nugget))
            if row == 0:
                shape = (len(request.members), *field.shape[:-1], *request.mesh.shape)
                values = np.empty(shape, request.dtype)
            values[row] = field.reshape(shape[1:])
            if request.sites:
                at_data[row] = generator(data, add_nugget=False)
        return Draw(values, attrs, at_data=at_data)

    def __getstate__(self) -> dict[str, Any]:
        self._read_shown()
        return {**vars(self), "_shown": None}

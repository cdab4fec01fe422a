"""Fitting a covariance model by maximum likelihood, or by REML if there is a drift.

The fit minimizes the negative log-likelihood of `likelihood.py` in three stages:

- Many starts are compared on a subsample of the data.
- Newton's method refines the best on larger subsamples, and then on all the data. These
  steps use Vecchia's approximation, on the small blocks of data of `blocks.py`.
- If the data are few enough, the last steps use the exact likelihood.

*Coordinates* are the free parameters of the model, as one unconstrained vector.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import gstools as gs
import numpy as np

from ..core.accuracy import warn
from ..core.memory import require_memory
from ..core.mesh import Floats
from ..core.progress import portion, steps
from .blocks import Block, one_block, small_blocks
from .censoring import StandIns
from .data import FitData
from .likelihood import Likelihood, Trial
from .parameters import Parameters, Terms
from .report import Fit, standard_errors
from .scalars import Fixed
from .search import Found, Search
from .starts import best_start, neutral_stretch
from .survey import AnyModel, Survey, text_of

EXACT_POINTS = 1500
"""The most data, or points of their supports, for which the likelihood is exact."""
_SEARCHED_DATA = 1200
"""About how many data are in the subsample on which the starts are compared."""
_GROWTH = 8
"""The ratio in size of successive subsamples. The search on each starts from the result
on the last, and so near its own optimum."""
_SETTLED = 2e-3
"""The search ends once a step would add less than this to the log-likelihood. No
estimate is then off by a tenth of its standard error."""
_UNSETTLED = 0.5
"""The fit warns if it ends while a step would still add more than this."""
_MOST_STEPS = 60
_ROUNDS_WITH_BOUNDS = 40
"""The most rounds of a fit to bounded data. A round has up to `_SWEEPS` sweeps of
expectation propagation, and then up to `_STEPS_IN_A_ROUND` Newton steps."""
_SWEEPS = 4
_STEPS_IN_A_ROUND = 2
_BYTES_PER_PAIR_OF_SILLS = 100
"""Each block of the data gives an information matrix of all the sills."""


def _long_and_rough(model: gs.CovModel, survey: Survey) -> gs.CovModel:
    """Return an exponential model whose length is the extent of the data.

    Supports must be discretized into points before the range is known. The points that
    are chosen for this model suit any model that is not far shorter.
    """
    points = np.hstack([krige.cond_pos for krige in survey.kriges.values()])
    kind = {
        key: getattr(model, key) for key in ("dim", "latlon", "temporal", "geo_scale")
    }
    extent = model.geo_scale if model.latlon else np.nanmax(np.ptp(points, axis=1))
    return gs.Exponential(len_scale=extent if extent > 0 else 1, **kind)


class _Fitting:
    """The data of a fit, under one discretization of their supports, and its search.

    `stand_ins` gives each bounded datum a value and an error, so that the Gaussian
    likelihood applies. `finish` updates them.
    """

    def __init__(self, data: FitData, parameters: Parameters, workers: int) -> None:
        self.data = data
        self.parameters = parameters
        self._workers = workers
        self.stand_ins = StandIns.of(data.values, data.errors, data.bounds)

    def likelihood(self, blocks: Sequence[Block]) -> Likelihood:
        own = self.stand_ins
        return Likelihood(self.data, blocks, own.values, own.errors, self._workers)

    def search(self, blocks: Sequence[Block], *, wary: bool = False) -> Search:
        return Search(self.parameters, self.likelihood(blocks), wary=wary)

    def blocks(self, stretch: Floats, most_data: float = np.inf) -> list[Block]:
        """Return the blocks of Vecchia's likelihood, for about `most_data` of the data.

        The matrix `stretch` makes space isotropic, and so decides which data are near.
        """
        places = self.data.supports.matrix @ self.parameters.places[0] @ stretch.T
        return small_blocks(self.data, places, self._workers, most_data)

    def _left_out(
        self, blocks: Sequence[Block], trial: Trial, values: Floats, errors: Floats
    ) -> tuple[Floats, Floats]:
        own = Likelihood(self.data, blocks, values, errors, self._workers)
        return own.left_out(trial)

    def finish(self, blocks: Sequence[Block], start: Floats) -> Found:
        """Return the optimum of the likelihood of `blocks`, searching from `start`.

        The stand-ins of bounded data depend on the model, so their updates alternate
        with the steps of the search.
        """
        if not self.data.bounded.size:
            return self.search(blocks).descend(start, _SETTLED, _MOST_STEPS)
        for _ in range(_ROUNDS_WITH_BOUNDS):
            left_out = partial(self._left_out, blocks, self.parameters.trial(start))
            self.stand_ins = self.stand_ins.settled(left_out, _SWEEPS)
            found = self.search(blocks).descend(start, _SETTLED, _STEPS_IN_A_ROUND)
            if found.coordinates is start and self.stand_ins.is_settled:
                break
            start = found.coordinates
        return found


def _leading_term(parameters: Parameters, coordinates: Floats) -> int:
    """Return the index of the term with the greatest ratio of sill to mean length.

    That term dominates at short lags, so its anisotropy decides which data are near.
    """
    shares = np.einsum("kii->k", parameters.trial(coordinates).matrices[:-1])
    volumes = [
        abs(np.linalg.det(shape.whitening(coordinates[shape.index])))
        for shape in parameters.shapes
    ]
    return int(np.argmax(shares * np.power(volumes, 1 / parameters.places[0].shape[1])))


def fit_model(
    survey: Survey, fixed: str | Sequence[str] | None, sill: Any
) -> tuple[AnyModel, Fit]:
    """Return the model of greatest likelihood, and the report on the fit.

    `fixed` and `sill` are the user's arguments to `CheckedField.fit_model`.
    """
    terms = Terms.of(survey.model)
    require_memory(
        _BYTES_PER_PAIR_OF_SILLS * terms.matrices.size**2,
        f"A fit of the {terms.matrices.size:,} sills of {len(terms.names)} variables",
        "It suits up to about 20 variables. Fit their leading principal components.",
    )
    bare = (terms.matrices[-1].diagonal() == 0) & ("nugget" in Fixed(fixed))

    def fitting_for(shape: gs.CovModel) -> _Fitting:
        data = FitData.read(survey, terms.names, shape, bare)
        return _Fitting(data, Parameters.of(terms, data, fixed, sill), survey.workers)

    first = terms.shapes[0]
    fitting = fitting_for(_long_and_rough(first, survey))
    parameters = fitting.parameters
    with portion(0, 0.4):
        stretch = np.diag(
            neutral_stretch(parameters.places[0], temporal=first.temporal)
        )
        search = fitting.search(fitting.blocks(stretch, _SEARCHED_DATA), wary=True)
        best = best_start(parameters, search).coordinates
    leading = parameters.shapes[_leading_term(parameters, best)]
    if fitting.data.supports.is_mean.any():
        fitting = fitting_for(leading.model_at(best[leading.index]))
    data = fitting.data
    stretch = leading.whitening(best[leading.index])
    count = data.values.size
    with portion(0.4, 1):
        sizes = _SEARCHED_DATA * _GROWTH ** np.arange(1, 4)
        for size in sizes[2 * sizes < count]:
            search = fitting.search(fitting.blocks(stretch, size))
            best = search.descend(best, 10 * _SETTLED, _MOST_STEPS).coordinates
        stages = [fitting.blocks(stretch)]
        if (
            max(count, data.supports.weights.size) <= EXACT_POINTS
            and len(stages[0]) > 1
        ):
            stages.append(one_block(data))
        for blocks in steps(stages):
            best = (found := fitting.finish(blocks, best)).coordinates
    if found.gain > _UNSETTLED:
        warn(
            "The fit has not settled: a further step might add "
            f"{found.gain:.2g} to the log-likelihood. Fix a parameter, take a model "
            "with fewer terms, or call fit_model on the result."
        )
    model = fitting.parameters.model(best)
    about = Parameters.of(Terms.of(model), data, fixed, sill, by_main_axes=True)
    table = standard_errors(about, fitting.likelihood(stages[-1]), data.shares_nugget)
    log_likelihood = fitting.stand_ins.correction - found.cost - data.log_units
    return model, Fit(
        text_of(model), log_likelihood, bool(data.drift.size), count, table
    )

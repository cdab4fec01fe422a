"""The public generator classes. Each stands for one method of `planning`."""

from copy import copy

import gstools as gs

from ..core.arguments import Seed, is_integer
from ..core.pickling import State
from ..planning.bessel import Bessel
from ..planning.circulant import CirculantMethod
from ..planning.dense import Dense
from ..planning.interpolated.method import Interpolated
from ..planning.periods import Period
from ..planning.recursion import RecursionMethod
from ..planning.rowcolumn import RowsAndColumns
from ..planning.zonal import Zonal
from .base import ExactGenerator

_HIGHEST_ORDER = 100_000


class RowColumn(ExactGenerator):
    """Fields of any radial model on any mesh, from lattices of noise.

    A seed gives one field on every mesh: two meshes differ only in detail that is finer
    than their spacing, and for Gaussian and randomized models not at all. Band-limited
    models are the exception, and show one field only on meshes of about one size.

    Parameters
    ----------
    model : CovModel
        Any function of distance, with any rotation and anisotropy, or a sum of them.
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance. The default is 1e-8
        for smooth mixtures and band-limited models, 1e-4 for rough mixtures in up to
        3-D, and else 1e-3.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.
    mixture : {"layered", "randomized"}
        "layered" adds independent fields of many scales, and is Gaussian.
        "randomized" draws one scale for each realization, so that only the
        ensemble has the model's covariance.

    Examples
    --------
    >>> srf = gs.SRF(gs.Gaussian(dim=2, len_scale=5), generator=RowColumn, seed=1)
    >>> srf.structured([range(30), range(20)]).shape
    (30, 20)
    """

    _method = RowsAndColumns()

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float | None = None,
        workers: int | None = None,
        mixture: str = "layered",
    ) -> None:
        self._method = RowsAndColumns(is_randomized(mixture))
        super().__init__(model, seed=seed, tol=tol, workers=workers)

    def _arguments(self) -> State:
        mixture = "randomized" if self._method.randomized else "layered"
        return {**super()._arguments(), "mixture": mixture}


def is_randomized(mixture: object) -> bool:
    """Check the option `mixture`, and tell whether it is "randomized"."""
    if mixture not in ("layered", "randomized"):
        raise ValueError(
            f"mixture={mixture!r} is unknown. Use 'layered' or 'randomized'."
        )
    return mixture == "randomized"


class CirculantEmbedding(ExactGenerator):
    """Exact fields of any stationary model on a grid with even steps, by FFT.

    The grid is padded as little as `tol` allows, and the spectrum is kept between
    calls. Parts of a model that no modest padding holds are sampled beside it: the
    long scales of a Gaussian mixture, and band-limited terms.

    Parameters
    ----------
    model : CovModel
    seed, tol, workers
        As in `RowColumn`. The default `tol` is 1e-8.
    period : float, or one float or None for each axis, optional
        The length after which the field repeats, a whole number of steps.

    Examples
    --------
    >>> model = gs.Exponential(dim=2, len_scale=[8, 3], angles=0.5)
    >>> srf = gs.SRF(model, generator=CirculantEmbedding)
    >>> srf.structured([range(30), range(20)]).shape
    (30, 20)
    """

    _method = CirculantMethod()

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float | None = None,
        workers: int | None = None,
        period: Period = None,
    ) -> None:
        self._method = CirculantMethod(copy(period))
        super().__init__(model, seed=seed, tol=tol, workers=workers)

    def _arguments(self) -> State:
        return {**super()._arguments(), "period": self._method.period}

    @property
    def period(self) -> Period:
        """The period as given. To change it, call the field's ``set_generator``."""
        return copy(self._method.period)


class InterpolatedEmbedding(ExactGenerator):
    """Fields of any stationary model on any mesh in 1-D to 3-D, from an FFT grid.

    Each term of the model is embedded on an even grid: the mesh itself if it is one,
    widened to take in any data, and refined if the range spans few steps. Points off
    the nodes are kriged from the nodes round them, and get a residual of their own.

    Parameters
    ----------
    model : CovModel
        Any stationary model, whether or not it is a function of distance.
    seed, tol, workers
        As in `RowColumn`. The default `tol` is 1e-4 for mixtures of Gaussians, such as
        ``gs.Exponential``, and 1e-3 for other models.

    Examples
    --------
    >>> model = gs.Spherical(dim=2, len_scale=[30, 10], angles=0.5)
    >>> srf = gs.SRF(model, generator=InterpolatedEmbedding)
    >>> srf([[0.3, 12.8, 40.1], [5.5, 2.2, 9.0]]).shape
    (3,)
    """

    _method = Interpolated()


class BesselExpansion(ExactGenerator):
    """Fields of a radial 2-D model as a Fourier series in the angle.

    On a polar grid with even angles it is exact for every isotropic model. Elsewhere
    it is the published series, cut at an order.

    Parameters
    ----------
    model : CovModel
        With dim=2. An anisotropic model is expanded in its isotropic coordinates.
    seed : int, SeedSequence, numpy Generator or None
    tol : float, optional
        Bound on the covariance error, relative to the variance, from which the order
        follows. The default is 1e-8, or no bound if `order` is given.
    workers : int, optional
        Threads, BLAS included. The default is the cores that BLAS and OpenMP may use.
    order : int, optional
        The highest order of the series.
    """

    _method = Bessel()

    def __init__(
        self,
        model: gs.CovModel,
        *,
        seed: Seed = None,
        tol: float | None = None,
        workers: int | None = None,
        order: int | None = None,
    ) -> None:
        if not (order is None or (is_integer(order) and 0 <= order <= _HIGHEST_ORDER)):
            raise ValueError(
                f"order={order!r} must be a whole number from 0 to {_HIGHEST_ORDER:,}. "
                "Leave it out to have it follow from tol."
            )
        self._method = Bessel(None if order is None else int(order))
        super().__init__(model, seed=seed, tol=tol, workers=workers)

    def _arguments(self) -> State:
        return {**super()._arguments(), "order": self._method.order}


class OURecursion(ExactGenerator):
    """Exact separable Markov fields, by one recursion along each axis.

    It is stationary from the first node, and takes even and uneven axes. Scattered
    points are picked from the grid of all their coordinates, while that is small.

    Parameters
    ----------
    model : OrnsteinUhlenbeck or DampedOscillator
        Rotated by right angles at most. ``gs.Exponential(dim=1)`` serves too.
    seed, tol, workers
        As in `RowColumn`. The default `tol` is 1e-8.
    """

    _method = RecursionMethod()


class DenseFactor(ExactGenerator):
    """Exact fields of any model on any mesh, from its covariance matrix.

    Time grows as points^3 and memory as points^2, so it suits a few thousand.

    Parameters
    ----------
    model : CovModel
    seed, tol, workers
        As in `RowColumn`. The default `tol` is 1e-8.
    """

    _method = Dense()


class ZonalExpansion(ExactGenerator):
    """Exact fields of any ``latlon`` model, on grids with even longitudes.

    The field is a Fourier series along each circle of latitude. The latitudes, and the
    times of a temporal model, may lie anywhere. The factors take 4 x longitudes x
    (latitudes x times)^2 bytes, or half that if the south mirrors the north.

    Parameters
    ----------
    model : CovModel
        With ``latlon=True``.
    seed, tol, workers
        As in `RowColumn`. The default `tol` is 1e-8.

    Examples
    --------
    >>> model = gs.Exponential(latlon=True, len_scale=0.3)
    >>> srf = gs.SRF(model, generator=ZonalExpansion)
    >>> srf.structured([range(-80, 81, 20), range(0, 360, 30)]).shape
    (9, 12)
    """

    _method = Zonal()


EXACT = (
    RowColumn,
    OURecursion,
    CirculantEmbedding,
    InterpolatedEmbedding,
    BesselExpansion,
    DenseFactor,
    ZonalExpansion,
)

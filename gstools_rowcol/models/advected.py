"""A pattern in space and time that moves with the wind: C(h, t) = C0(h - v t, t).

The shear h - v t is linear, so an advected model equals an anisotropic one whose main
axes are tilted against the time axis. `tilted` builds that model for the samplers.
"""

from copy import deepcopy
from typing import Any, NoReturn

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from ..core.mesh import Floats
from .inspection import check_model, is_radial, isometry, override, warps_space
from .nested import Nested, NestedTerm
from .rotation import angles_of
from .wrapper import Wrapper, is_wrapped, terms_of


def _read_velocity(velocity: Any, model: gs.CovModel) -> Floats:
    """Return the checked velocity, as a read-only speed for each axis of space."""
    try:
        speeds = np.array(velocity, np.float64, ndmin=1)
    except (TypeError, ValueError):
        speeds = np.empty(0)
    if speeds.shape != (model.dim - 1,) or not np.isfinite(speeds).all():
        raise ValueError(
            f"velocity={velocity!r} does not suit a model with {model.dim - 1} axes in "
            "space. Give one finite number for each, in lengths per unit of time."
        )
    speeds.flags.writeable = False
    return speeds


class Advected(NestedTerm, Wrapper):
    r"""A model in space and time, carried along by a constant wind or current.

    .. math::
       C(h, t) = C_0(h - v t, t)

    The wind tilts the model's main axes against the time axis. GSTools' own angles
    cannot do that, since they never rotate time. The parameters of the wrapped model,
    such as ``var``, can be read and set on this one.

    Parameters
    ----------
    model : CovModel
        A function of distance with ``temporal=True``, or a sum of such. Its scale in
        time is the lifetime of the pattern, for an observer who moves with it.
    velocity : array
        One speed for each axis of space, in lengths per unit of time.

    Examples
    --------
    >>> still = gs.Gaussian(spatial_dim=2, temporal=True, len_scale=[5, 5, 1000])
    >>> Advected(still, [3, 1]).cor_spatial([6, 2, 2]).round(3)
    array([1.])
    """

    velocity: Floats
    _is_a_term = False
    """Whether a sum holds this model. GSTools' sum would read it without its wind."""

    def __init__(self, model: gs.CovModel, velocity: ArrayLike) -> None:
        check_model(model)
        terms = terms_of(model)
        if is_wrapped(model) or warps_space(model) or not all(map(is_radial, terms)):
            raise ValueError(
                f"{model} cannot be advected: that takes stationary functions of "
                "distance, and no latlon. Project the coordinates, and put any "
                "Nonstationary round the Advected model."
            )
        if not model.temporal or model.dim < 2:
            raise ValueError(
                f"{model} has no time to move in. Give it temporal=True, and a dim "
                "that counts time, as in gs.Gaussian(spatial_dim=2, temporal=True)."
            )
        super().__init__(model, velocity=_read_velocity(velocity, model))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "velocity":
            self.__dict__[name] = _read_velocity(value, self.model)
            return
        super().__setattr__(name, value)
        # The dim cannot change, so only a sum sets it, as it does on all its terms.
        if name == "dim":
            self.__dict__["_is_a_term"] = True

    def _lend(self, name: str) -> Any:
        is_lost = self._is_a_term and name in ("correlation", "spectral_density")
        return self._refuse_stock_sum if is_lost else super()._lend(name)

    def _refuse_stock_sum(self, *args: Any) -> NoReturn:
        raise ValueError(
            "GSTools' sum has one geometry, and would drop the wind of its Advected "
            "term. Use rc.SRF and its condition, or rc.Nested. For one wind, advect "
            "the whole sum, and for a term alone, build it again from its .model."
        )

    def plot(self, func: str = "variogram", **kwargs: Any) -> Any:
        """Plot as GSTools does. The functions of a lag vector show the wind."""
        return gs.CovModel.plot(self, func, **kwargs)

    @property
    def pykrige_kwargs(self) -> NoReturn:
        """Always raises an error, since PyKrige has no wind."""
        raise ValueError(
            "PyKrige would drop the wind of this Advected model. Use rc.SRF.condition "
            "and its kriging_mean, or gs.krige."
        )

    def own_arguments(self) -> dict[str, str]:
        return {"velocity": repr(self.velocity.tolist())}

    def moving(self, pos: ArrayLike, sign: int = 1) -> Floats:
        """Return points (dim, n) in the frame that moves with the wind: (x - v t, t).

        With ``sign=-1``, map them back to the frame at rest.
        """
        points = np.reshape(np.array(pos, np.float64), (self.dim, -1))
        points[:-1] -= sign * np.outer(self.velocity, points[-1])
        return points

    def isometrize(self, pos: ArrayLike) -> Floats:
        return self.model.isometrize(self.moving(pos))

    def anisometrize(self, pos: ArrayLike) -> Floats:
        return self.moving(self.model.anisometrize(pos), -1)

    def cov_spatial(self, pos: ArrayLike) -> Floats:
        return self.model.cov_spatial(self.moving(pos))

    def cor_spatial(self, pos: ArrayLike) -> Floats:
        return self.model.cor_spatial(self.moving(pos))

    def vario_spatial(self, pos: ArrayLike) -> Floats:
        return self.model.vario_spatial(self.moving(pos))


def timeless(model: gs.CovModel) -> gs.CovModel:
    """Return a copy of a model in which time is an ordinary axis.

    GSTools never rotates the time axis of a temporal model, and a tilt must do so.
    """
    plain = deepcopy(model)
    if plain.temporal:
        override(plain, temporal=False)
    return plain


def _tilted_term(term: gs.CovModel, shear: Floats) -> gs.CovModel:
    """Return the model whose covariance at a lag h is that of `term` at ``shear @ h``.

    The main axes and lengths come from the singular value decomposition of one matrix,
    which applies the shear and then undoes the term's rotation and anisotropy.
    """
    _, sizes, axes = np.linalg.svd(isometry(term) @ shear)
    axes[-1] *= np.sign(np.linalg.det(axes))
    plain = timeless(term)
    # All the model's lengths must scale alike, the cutoffs of a power law included.
    # If len_scale and len_low do not achieve that, rescale is tried instead.
    plain.set_arg_bounds(len_scale=[0, np.inf], anis=[0, np.inf, "oo"])
    plain.len_scale = term.len_scale / sizes[0]
    if "len_low" in plain.opt_arg:
        plain.len_low = term.len_low / sizes[0]
    lags = term.len_scale * np.array([0.05, 0.3, 1])
    if not np.allclose(
        plain.correlation(lags / sizes[0]), term.correlation(lags), 0, 1e-9
    ):
        plain.len_scale = term.len_scale
        plain.rescale = term.rescale * sizes[0]
    if not np.allclose(
        plain.correlation(lags / sizes[0]), term.correlation(lags), 0, 1e-9
    ):
        raise ValueError(
            f"{term.name} has a length of its own beside len_scale, so it cannot be "
            "tilted. Define it by cor(h), with h in length scales."
        )
    plain.anis = sizes[0] / sizes[1:]
    plain.angles = angles_of(axes.T)
    return plain


def tilted(model: Advected) -> gs.CovModel:
    """Return an ordinary anisotropic model with the covariance of an advected one."""
    shear = model.moving(np.eye(model.dim))
    still = model.model
    terms = [_tilted_term(term, shear) for term in terms_of(still)]
    if not isinstance(still, gs.SumModel):
        return terms[0]
    return Nested(*terms, nugget=still.nugget) if terms else timeless(still)

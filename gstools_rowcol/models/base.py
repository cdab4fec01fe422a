"""Mixins with what the package's own models add to ``gs.CovModel``."""

from typing import TYPE_CHECKING, Any

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root

from ..core.arguments import keywords_of, refuse_unknown
from ..core.mesh import Floats
from ..core.signatures import passes_on

if TYPE_CHECKING:
    from gstools import CovModel as _Mixin
else:
    _Mixin = object

_PROBES = np.geomspace(0.01, 100, 41)
"""The distances, in length scales, at which `==` compares two correlations."""


def as_lags(h: ArrayLike) -> Floats:
    """Return |h|, kept low enough that its square is finite."""
    return np.minimum(np.abs(np.asarray(h, dtype=np.float64)), 1e150)


class TwoDimensionalByDefault(_Mixin):
    """A mixin that makes a model 2-D by default, and strict about its arguments.

    Unknown keywords are refused, and a value that is out of bounds leaves the model as
    it was. The mixin cannot be a ``gs.CovModel``, since GSTools refuses abstract ones.
    """

    _extra_keywords: tuple[str, ...] = ()
    """The keywords that a model takes beyond those of ``gs.CovModel``."""

    @passes_on(gs.CovModel.__init__)
    def __init__(self, dim: int = 2, *args: Any, **kwargs: Any) -> None:
        # A user's subclass may have further parameters, so it is not checked.
        if type(self).__module__.startswith(__package__):
            known = [*keywords_of(gs.CovModel), *self._extra_keywords]
            refuse_unknown(self.name, kwargs, known)
        super().__init__(dim, *args, **kwargs)

    def __setattr__(self, name: str, value: Any) -> None:
        # GSTools sets a value before it checks it, and keeps the bad one.
        before = dict(vars(self))
        try:
            super().__setattr__(name, value)
        except ValueError:
            self.__dict__.update(before)
            raise


class Radial(TwoDimensionalByDefault):
    """A mixin that builds GSTools' variogram and spectra from closed forms.

    A model gives three functions, all for a length scale of 1:

    - `_rise(h)`: 1 - cor(h) at short distances, computed without cancellation.
    - `_density(k)`: the spectral density.
    - `_cdf(k)`: the share of the variance at wavenumbers up to k.
    """

    def variogram(self, r: ArrayLike) -> Floats:
        """Return the variogram at distances `r`, at full precision near 0."""
        h = as_lags(r) / self.len_rescaled
        plain = np.asarray(1 - self.cor(h))
        near = plain < 1e-3
        rise = self._rise(np.asarray(h)[near])
        # The two differ by more than rounding only if a subclass has changed cor.
        plain[near] = np.where(np.abs(rise - plain[near]) < 1e-13, rise, plain[near])
        return self.var * plain + self.nugget

    def spectral_density(self, k: ArrayLike) -> Floats:
        """Return the spectral density at wavenumbers `k`, in closed form."""
        return self.len_rescaled**self.dim * self._density(
            as_lags(k) * self.len_rescaled
        )

    def spectral_rad_cdf(self, r: ArrayLike) -> Floats:
        """Return the share of the variance at wavenumbers up to `r`."""
        return self._cdf(as_lags(r) * self.len_rescaled)

    def spectral_rad_ppf(self, u: ArrayLike) -> Floats:
        """Return the inverse of `spectral_rad_cdf`, which RandMeth samples with."""
        log_k = np.arange(-60, 60, 0.5)
        table = np.maximum.accumulate(self._cdf(np.exp(log_k)))
        share = np.clip(u, table[0], table[-1])
        above = table.searchsorted(share).clip(1, table.size - 1)
        root = find_root(
            lambda x, share: self._cdf(np.exp(x)) - share,
            (log_k[above - 1], log_k[above]),
            args=(share,),
            tolerances={"xatol": 1e-10},
        )
        return np.exp(np.where(root.success, root.x, log_k[above])) / self.len_rescaled


class WithFixedArguments(_Mixin):
    """A mixin for models with arguments that are not floats, such as a list.

    GSTools cannot hold those as parameters, so its `==` and `repr` would miss them.
    """

    def fixed_arguments(self) -> dict[str, str]:
        """Return the source text of each argument that is not a float, by name."""
        raise NotImplementedError

    def __eq__(self, other: Any) -> bool:
        if not super().__eq__(other):
            return False
        return np.allclose(self.cor(_PROBES), other.cor(_PROBES), rtol=0, atol=1e-12)

    def __repr__(self) -> str:
        more = "".join(f", {k}={v}" for k, v in self.fixed_arguments().items())
        return f"{super().__repr__()[:-1]}{more})"


class OwnGeometries:
    """Marks a sum whose terms each have their own anisotropy and angles."""

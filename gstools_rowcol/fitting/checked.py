"""The methods with which any field that has data fits its model, and checks it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from ..core.attributes import replaceable_property
from ..core.progress import progress_bar
from ..core.signatures import unannotated
from ..labels.inputs import UserArray
from ..labels.layout import Dataset
from .cross_validation import cross_validate
from .fit import fit_model
from .report import Fit
from .survey import Survey, text_of
from .variogram_plot import plot_variogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CheckedField:
    """A base class that adds `fit_model`, `cross_validate` and `plot_variogram`."""

    _fit: Fit | None = None
    _progress: bool | None

    def _survey(self, job: str) -> Survey:
        """Return the field's data and model, or raise if the method `job` can't run."""
        raise NotImplementedError

    def _with_model(self, model: Any) -> Self:
        """Return a copy of this field that differs only in its model."""
        raise NotImplementedError

    @replaceable_property
    def fit(self) -> Fit | None:
        """The log-likelihood and the standard errors that ``fit_model`` found.

        None if the model was not fitted, or has changed since.
        """
        is_current = self._fit and self._fit.model == text_of(
            getattr(self, "model", None)
        )
        return self._fit if is_current else None

    @unannotated
    def fit_model(
        self,
        fixed: str | Sequence[str] = (),
        sill: float | Mapping[str, float] | None = None,
    ) -> Self:
        """Return a new field, whose model has the greatest likelihood for the data.

        The present model need not be a good guess. The new field's ``model`` is the
        fitted one, and its ``fit`` holds the log-likelihood and the standard errors.
        A parameter that the data do not determine gives a warning.

        Parameters
        ----------
        fixed : list of str
            The parameters that keep their values: "var", "nugget", "len_scale", "anis",
            "angles", or a model's own, such as "nu". "len_scale_1" is that of the
            second term alone, and "angles[2]" the third angle alone.
        sill : float or dict by variable, optional
            What the variances and the nugget must add up to, as 1 for normal scores.
        """
        with progress_bar(wanted=self._progress):
            model, fit = fit_model(self._survey("fit_model"), fixed, sill)
        fitted = self._with_model(model)
        fitted._fit = fit
        return fitted

    @unannotated
    def cross_validate(
        self, groups: UserArray | Mapping[str, UserArray] | None = None
    ) -> Dataset:
        """Krige each datum from the others, after the trend and the normalizer.

        Parameters
        ----------
        groups : array, or dict of arrays by variable, optional
            A label for each row of the data, such as its drill hole. Rows with one
            label are left out together, in all the variables. A DataArray is matched
            to the data by its coordinates, so a map of blocks serves too.

        Returns
        -------
        Dataset
            Along "datum": the ``observed`` value, the ``mean`` and the ``variance``
            that the other data give it, and the ``probability`` of a lower value.
            A datum with bounds, or in a spike of `NormalScore`, has no ``observed``,
            and a probability somewhere between those of its bounds.
        """
        with progress_bar(wanted=self._progress):
            return cross_validate(self._survey("cross_validate"), groups)

    def plot_variogram(self, max_dist: float | None = None, bins: int = 14) -> "Figure":
        """Plot the model over the experimental variograms, along its main axes.

        Parameters
        ----------
        max_dist : float, optional
            The longest lag along the first axis. The others follow by the anisotropy.
        bins : int
            The number of bins of lags.
        """
        return plot_variogram(self._survey("plot_variogram"), max_dist, bins)

"""`SequentialIndicator`, which simulates facies by truncated Gaussian fields."""

import json
from collections.abc import Hashable, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import gstools as gs
import numpy as np
from gstools.field.generator import Generator
from numpy.typing import ArrayLike

from ..core.arguments import (
    SeedOrKeep,
    check_workers,
    is_integer,
    next_seed,
)
from ..core.last import Last
from ..core.pickling import State
from ..core.signatures import documented, for_mesh_type, unannotated, with_options_of
from ..fields.generated import CallOptions, GeneratedField
from ..fields.model_maps import located
from ..fields.text import field_repr
from ..generators.choice import GeneratorChoice, options_of_field
from ..labels.axes import axis_names
from ..labels.coordinates import as_axis
from ..labels.dates import TimeUnit, require_no_years
from ..labels.geography import crs_of, require_same_crs
from ..labels.inputs import Positions, Store, UserArray, UserChunks
from ..labels.layout import DataArray, Layout, Record, label, label_table
from ..labels.positions import read_points
from ..models.covariance import Covariance
from ..models.inspection import check_model, describe
from ..models.nonstationary import maps_in
from ..planning.plan import known_points
from . import flags
from .categories import read_data, read_proportions
from .inputs import (
    Colours,
    Label,
    LabelPairs,
    NestedLabels,
    UserLabels,
    UserProportions,
)
from .plan import SCRATCH
from .planner import FaciesCache, FaciesRequest, Wells, plan_facies
from .plots import plot_facies
from .proportions import Proportions, mean_shares
from .rules.rule import Rule, lowest_category, read_rule, splits_of
from .rules.thresholds import Truncation
from .variograms import fitted_models, indicator_covariance, require_lags
from .wells.placement import CONFLICTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CHECKED_NODES = 1 << 24
"""A lazy call on a larger mesh checks the proportions only as each chunk is sampled."""


class SequentialIndicator(GeneratedField):
    """Facies with given proportions, contacts and labels at wells.

    Each category is a band of a latent Gaussian field. This is not indicator
    kriging (SISIM).

    Parameters
    ----------
    model : CovModel or list of CovModel
        One for all latent fields, or one for each, as ``print(rule)`` numbers them.
    proportions : dict, optional
        The share of each label: a number, or a DataArray over some of the coordinates.
        Codes follow the order of the dict. The default is the shares of the data.
    forbidden : list of pairs, optional
        Labels that never share a cell face.
    rule : nested lists, optional
        A truncation tree, such as ``["sand", ["silt", "peat"], "clay"]``.
    correlation : float
        The correlation between the latent fields, for a rule that has exactly two.
    cond_pos, cond_val : optional
        Points (dim, n) and their labels. Rows with a missing value are dropped.
    mask : DataArray or array, optional
        True inside the domain. Other cells get the code -1.
    conflicts : {"raise", "nearest", "majority"}
        What to do with data that differ in one cell, or break the rule.
    sweeps : int, optional
        The length of the chains that draw the latent values at the data. By default,
        pilot chains find the length that is enough.
    generator, workers, progress, seed, time_unit, tol, **generator_kwargs
        As in `SRF`.

    Examples
    --------
    >>> shares = {"sand": 0.3, "silt": 0.4, "clay": 0.3}
    >>> model = gs.Gaussian(dim=2, len_scale=8)
    >>> facies = SequentialIndicator(model, shares, forbidden=[("sand", "clay")])
    >>> facies.rule
    Rule(['sand', 'silt', 'clay'])
    >>> facies.structured([range(40), range(30)]).flag_meanings
    'sand silt clay'
    """

    _reserved_names = (
        *("categories", "fit_len_scales", "indicator_covariance", "labels", "models"),
        *("plot_map", "polar", "probabilities", "rule"),
    )

    @unannotated
    def __init__(
        self,
        model: gs.CovModel | Sequence[gs.CovModel],
        proportions: UserProportions | None = None,
        *,
        forbidden: LabelPairs | None = None,
        rule: "NestedLabels | Rule | None" = None,
        correlation: float = 0.0,
        cond_pos: Positions | None = None,
        cond_val: UserLabels | None = None,
        mask: UserArray | None = None,
        conflicts: str = "raise",
        sweeps: int | None = None,
        generator: str | type[Generator] = "auto",
        workers: int | None = None,
        progress: bool | None = None,
        seed: SeedOrKeep = None,
        time_unit: TimeUnit = None,
        tol: float | None = None,
        **generator_kwargs: Any,
    ) -> None:
        models: list[Any] = (
            list(model) if isinstance(model, list | tuple) and model else [model]
        )
        check_model(models[0])
        super().__init__(models[0])
        self._models = models
        self._set_defaults("float32", workers, time_unit, progress=progress)
        self._dtype = np.dtype(np.int8)
        given = (
            None if proportions is None else read_proportions(proportions, self._axes)
        )
        data, self._proportions = read_data(cond_pos, cond_val, given, self._axes)
        self._rule = read_rule(rule, forbidden, mean_shares(self._proportions))
        self._truncation = Truncation(
            splits_of(self._rule), _check_correlation(correlation, self._rule)
        )
        if conflicts not in CONFLICTS:
            raise ValueError(
                f"conflicts={conflicts!r} is unknown. Use one of {CONFLICTS}."
            )
        if sweeps is not None and (not is_integer(sweeps) or sweeps < 1):
            raise ValueError(
                f"sweeps={sweeps!r} is no count. Give a whole number >= 1."
            )
        self._crs = crs_of(cond_pos)
        self._mask = mask
        self._sweeps = sweeps and int(sweeps)
        self._wells = Wells(data, conflicts, self._sweeps) if data else None
        self._cache = FaciesCache()
        self._seed = next_seed(seed, None)
        latent = options_of_field(0, tol, generator_kwargs)
        self._choices = [
            GeneratorChoice(generator, m, latent) for m in self.models or models
        ]
        for choice in self._choices[1:]:  # One warning serves for all.
            choice.mesh_watch.silent = True
        self._choices[0].require_scalar()
        if self._choices[0].periodic and self._rule.forbidden:
            raise ValueError(
                f"period= cannot keep {self._rule.forbidden} apart across the ends of "
                "the grid. Leave out period, or use a rule in which all facies may "
                "meet."
            )
        if data:
            self._choices[0].require_conditionable()

    @property
    def model(self) -> gs.CovModel:
        """The model of the first latent field. Setting it replaces all the models."""
        return self._models[0]

    @model.setter
    def model(self, model: gs.CovModel) -> None:
        check_model(model)
        self._models = [model]

    @property
    def models(self) -> list[gs.CovModel]:
        """The model of each latent field."""
        count = len(self._truncation.splits)
        if len(self._models) not in (1, count):
            raise ValueError(
                f"There are {len(self._models)} models, and the rule {self.rule.tree} "
                f"has {count} latent field(s). Give one model, or one for each field."
            )
        for model in self._models:
            check_model(model)
            names = axis_names(
                model.field_dim, latlon=model.latlon, temporal=model.temporal
            )
            if names != self._axis_names or not model.sill > 0:
                raise ValueError(
                    f"{model} cannot be a latent model here. Give each a variance "
                    f"above 0, and the axes {self._axis_names}."
                )
            if "var" in maps_in(model):
                raise ValueError(
                    "A latent field is cut at its quantiles, so a map of var has no "
                    "meaning for facies. Leave it out, and let the proportions vary."
                )
        return (self._models * count)[:count]

    @property
    def categories(self) -> list[Label]:
        """The labels, in the order of their codes."""
        return list(self._proportions)

    @property
    def rule(self) -> Rule:
        """The truncation tree, with `tree`, `forbidden` and `plot`."""
        return self._rule

    @documented()
    def __call__(
        self,
        pos: Positions | None = None,
        seed: SeedOrKeep = np.nan,
        mesh_type: str = "unstructured",
        store: Store = True,
        *,
        realizations: int | range | None = None,
        mask: UserArray | None = None,
        axes: Sequence[Hashable] | None = None,
        workers: int | None = None,
        chunks: UserChunks | None = None,
        progress: bool | None = None,
    ) -> DataArray:
        """Sample facies as int8 codes, which index `categories`.

        Masked nodes, and points with a missing coordinate, get -1.
        """
        with self._call_lock:
            name, save = self._store_config(store)
            layout = self._read_layout(pos, mesh_type, axes)
            require_same_crs(self._crs, "the data", layout.crs)
            if self._wells and not self._clock.calendar:
                require_no_years(self._wells.data.points, layout)
            mask = self._mask if mask is None else mask
            request = self._request(layout, mask)
            seed = next_seed(seed, self._seed)
            given = CallOptions(realizations, None, workers, chunks, progress)
            call = self._read_call(
                layout, seed, given, SCRATCH, can_split=request.can_split
            )
            threads = check_workers(self._workers if workers is None else workers)
            with call.progress_bar():
                plan = plan_facies(
                    request, call.batch, self._cache, threads, split=call.split
                )
                attrs = plan.attributes(call.batch.seed)
                if not call.chunks:
                    with self._call_lock.released():
                        codes, attrs["repaired_cells"] = plan.sample(Last(), call.batch)
                else:
                    if layout.mesh.size <= _MOST_CHECKED_NODES:
                        request.shares.on(layout.mesh)
                    attrs.update({} if plan.reach else {"repaired_cells": 0})
                    codes = call.run(partial(plan.codes, Last()))

            self._seed = call.batch.seed
            self._adopt(layout)
            filled = mask is not None or known_points(layout.mesh) is not None
            attrs.update(model=self._describe_models(), rule=json.dumps(self.rule.tree))
            attrs.update(flags.flag_attributes(self.categories, filled=filled))
            if self._truncation.correlation:
                attrs["correlation"] = self._truncation.correlation
            attrs.update(plan.data.attrs if plan.data else {})
            return self._finish(codes, name, Record(attrs, call.members), save=save)

    structured = for_mesh_type(__call__, "structured")
    unstructured = for_mesh_type(__call__, "unstructured")
    polar = with_options_of(__call__, GeneratedField.polar)
    mesh = with_options_of(__call__, GeneratedField.mesh)

    def _request(self, layout: Layout, mask: UserArray | None) -> FaciesRequest:
        """Gather all that the plan of a call on this layout depends on."""
        models = self.models
        covariances = list[Covariance]()
        kept = self._read_mask(mask, layout) if any(map(maps_in, models)) else None
        data = [self._wells.data.points] if self._wells else []
        for model, choice in zip(models, self._choices, strict=False):
            if covariances and model is models[0]:
                covariances.append(covariances[0])
            else:
                covariances.append(
                    choice.read(located(model, self._axes, layout, kept, data=data))
                )
        return FaciesRequest(
            self._truncation,
            lowest_category(self._rule),
            covariances,
            self._choices,
            Proportions.read(self._proportions, mask, self._axes, layout),
            self._wells,
            layout.mesh,
            self.latlon,
        )

    def _describe_models(self) -> str:
        return "; ".join(map(describe, self._models))

    @documented(lags="array: Distances along the first model's main axis, or (dim, n).")
    def indicator_covariance(self, lags: ArrayLike) -> DataArray:
        """Return the rule's indicator covariances, as (category, other, lag).

        Proportions that vary in space are replaced by their means.

        The covariances are between points, with thresholds for the proportions that
        were asked. On a grid, the repair of forbidden contacts and the thresholds that
        allow for it change them at lags of a few cells.
        """
        require_lags([self.model, *self.models], "indicator_covariance")
        if np.ndim(lags) == 2:
            vectors = read_points(lags, self._axes).given
            distances = np.linalg.norm(vectors, axis=0)
        else:
            distances = as_axis(lags, "lags").astype(np.float64)
            vectors = np.outer(self.model.main_axes()[0], distances)
        shares = list(mean_shares(self._proportions).values())
        table = indicator_covariance(self._truncation, self.models, shares, vectors)
        names = flags.as_index(self.categories)
        coords = {"category": names, "other": names, "lag": distances}
        labelled = label_table(table, "covariance", coords, self._describe_models())
        return labelled.assign_attrs(
            long_name="indicator covariance of points, without data or repairs"
        )

    def fit_len_scales(
        self, bin_edges: ArrayLike | None = None, *, anis: bool = False
    ) -> list[gs.CovModel]:
        """Fit the latent length scales to the indicator variograms of the data.

        The fitted copies of the models replace them, and are returned.

        Parameters
        ----------
        bin_edges : array, optional
            The edges of the variogram's bins, in the first model's isotropic distance.
        anis : bool
            Fit one scale along each main axis, and not only their common factor.
        """
        require_lags([self.model, *self.models], "fit_len_scales")
        if not self._wells or not self.models:
            raise ValueError(
                "There is nothing to fit. Give cond_pos, and cond_val with two labels."
            )
        shares = Proportions.read(self._proportions, None, self._axes, self._layout)
        edges = (
            None if bin_edges is None else np.unique(as_axis(bin_edges, "bin_edges"))
        )
        local = shares.at(self._wells.data.points)
        self._models = fitted_models(
            self._truncation, self.models, self._wells.data, local, edges, anis=anis
        )
        return self.models

    @staticmethod
    @documented()
    def labels(facies: DataArray) -> DataArray:
        """Return the original labels of a result, and NaN outside the mask."""
        return flags.decode(facies)

    @staticmethod
    @documented()
    def probabilities(facies: DataArray) -> DataArray:
        """Return the share of an ensemble in each category, along a dim "category"."""
        return flags.probabilities(facies)

    @staticmethod
    @documented(
        colors="list or dict by label, optional: The colour of each category.",
        legend="bool: Whether to draw a legend.",
        style=": Keywords for xarray's plot, such as `x` and `y`, or for Matplotlib.",
    )
    def plot_map(
        facies: DataArray,
        ax: "Axes | None" = None,
        *,
        colors: Colours = None,
        legend: bool = True,
        **style: Any,
    ) -> "Axes":
        """Draw a result's first member, and of a 3-D block the middle section."""
        return plot_facies(facies, ax, colors, legend, **style)

    @documented(
        field="str or DataArray: A stored field's name, or a result.",
        kwargs=": As in `plot_map`.",
    )
    def plot(
        self,
        field: str | DataArray = "field",
        fig: "Figure | None" = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> "Axes":
        """Draw a stored field, or a result, as `plot_map` does."""
        if isinstance(field, str):
            layout = self._last_layout()
            field = label(layout, np.asarray(self[field]), field, self._records[field])
        return self.plot_map(field, ax or (fig.gca() if fig else None), **kwargs)

    def __repr__(self) -> str:
        shares = {
            k: round(float(x), 3) for k, x in mean_shares(self._proportions).items()
        }
        own: State = {"proportions": shares, "rule": self.rule.tree}
        own["data"] = self._wells and self._wells.data.codes.size
        model = self._models if len(self._models) > 1 else self.model
        return field_repr(self, model=model, **own, seed=self._seed)

    def _arguments(self) -> State:
        arguments = {
            **super()._arguments(),
            **self._choices[0].arguments(),
            "model": self._models,
            "proportions": self._proportions,
            "rule": self.rule.tree,
            "correlation": self._truncation.correlation,
            "mask": self._mask,
            "crs": self._crs,
            "calendar": self._clock.calendar,
            "sweeps": self._sweeps,
            "seed": self._seed,
        }
        if wells := self._wells:
            labels = [self.categories[code] for code in wells.data.codes]
            arguments.update(
                cond_pos=wells.data.points, cond_val=labels, conflicts=wells.conflicts
            )
        return arguments

    def _rebuild(self, **arguments: Any) -> None:
        crs = arguments.pop("crs", None)
        calendar = arguments.pop("calendar", None)
        SequentialIndicator.__init__(self, **arguments)
        self._crs = crs
        self._clock.calendar = calendar

    def transform(self, *args: Any, **kwargs: Any) -> DataArray:
        """Raise a TypeError, since codes of categories cannot be transformed."""
        raise TypeError(
            "Codes of categories cannot be transformed like numbers. Use labels(), or "
            "index an array of values with them."
        )


def _check_correlation(correlation: float, rule: Rule) -> float:
    if not (isinstance(correlation, Real) and abs(float(correlation)) < 1):
        raise ValueError(
            f"correlation={correlation!r} is out of range. Give a number "
            "above -1 and below 1."
        )
    if correlation and len(splits_of(rule)) != 2:
        raise ValueError(
            f"correlation joins two latent fields, and the rule {rule.tree} has "
            f"{len(splits_of(rule))}. Use a rule such as [a, [b, c]], or leave it out."
        )
    return float(correlation)

"""A job as a user would write it, in one of many styles that all mean the same."""

import pickle
from dataclasses import dataclass, fields
from functools import partial

import geopandas
import gstools as gs
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from jobs import Raster
from spaces import chance

import gstools_rowcol as rc

UTM = {"x": 5e5, "y": 5.6e6}


@dataclass(frozen=True)
class Style:
    """Each of these must change nothing."""

    shuffled_rows: bool = False
    reversed_calls: bool = False
    empty_rows: bool = False
    template: bool = False
    transposed: bool = False
    descending: bool = False
    cropped: bool = False
    extra_label: bool = False
    turned: bool = False
    utm: bool = False
    float32: bool = False
    dates: bool = False
    stock_kriging: bool = False
    pickled: bool = False

    def __str__(self):
        return ", ".join(name for name, is_on in vars(self).items() if is_on)


def draw_style(rng, job):
    style = {each.name: chance(rng, 0.4) for each in fields(Style)}
    style["cropped"] &= not job.has_cells  # A cell is the mean of the nodes in it.
    style["float32"] &= not style["utm"]
    return Style(**style)


def _unmoved(function, offsets, *columns):
    return function(*map(np.subtract, columns, offsets))


class User:
    def __init__(self, job, style, rng):
        self.job, self.style, self.rng, self.names = job, style, rng, job.space.names
        self.offsets = [UTM.get(name, 0) * style.utm for name in self.names]
        self.mesh, self.options, self.dims, self.crop = self._mesh()

    def coordinates(self, axis, x, turn):
        name, x = self.names[axis], x + self.offsets[axis]
        if name == "time":
            minutes = np.rint(1440 * x).astype("M8[m]").astype("M8[ns]")
            return minutes if self.style.dates else x
        x = x + 360 * turn if name == "lon" else x
        return x.astype(np.float32) if self.style.float32 else x

    def _turn(self, *shape):
        return self.rng.integers(-1, 2, shape) * self.style.turned

    def _restyled(self, array):
        if self.style.descending:
            array = array.isel({array.dims[0]: slice(None, None, -1)})
        if self.style.extra_label and "time" not in array.dims[:2]:
            ground = xr.zeros_like(array, float).isel(
                dict.fromkeys(array.dims[2:], 0), drop=True
            )
            array = array.assign_coords(elevation=ground.variable + 100)
        return array.T if self.style.transposed else array

    def raster(self, axes, values, turn=None):
        turn = self._turn() if turn is None else turn
        coords = {
            self.names[k]: self.coordinates(k, x, turn) for k, x in enumerate(axes)
        }
        return self._restyled(
            xr.DataArray(np.reshape(values, [*map(len, axes)]), coords)
        )

    def located(self, function):
        return partial(_unmoved, function, self.offsets)

    def term(self, term):
        if isinstance(term, Raster):
            return self.raster(term.axes, term.values)
        return self.located(term) if callable(term) else term

    def _mesh(self):
        """Return the positions, the keywords of a call, the dims and the nodes kept."""
        nodes, style, turn = self.job.nodes, self.style, self._turn()
        numbers = np.arange(nodes.points.shape[1]).reshape(nodes.coordinates.shape[1:])
        crop = (slice(1 if style.cropped else 0, None),)
        numbers, coordinates = numbers[crop], nodes.coordinates[:, *crop]
        kept = None if self.job.kept is None else self.job.kept[numbers]
        if nodes.kind == "points":
            turns = self._turn(numbers.size) * (not style.float32)
            mesh = [self.coordinates(k, x, turns) for k, x in enumerate(coordinates)]
            return mesh, {"mesh_type": "unstructured", "mask": kept}, ["point"], numbers
        axes = [np.unique(x) for x in coordinates]
        options = {"mesh_type": "structured", "mask": kept}
        if nodes.is_a_grid and not style.template:
            mesh = [self.coordinates(k, x, turn) for k, x in enumerate(axes)]
            return mesh, options, self.names, numbers
        dims = self.names
        coords = {
            self.names[k]: self.coordinates(k, x, turn) for k, x in enumerate(axes)
        }
        if nodes.kind == "curved":
            dims = ("row", "col", *self.names[2:])
            for k, x in enumerate(coordinates[:2].reshape(2, *numbers.shape[:2], -1)):
                coords[self.names[k]] = dims[:2], self.coordinates(k, x[..., 0], turn)
        template = self._restyled(xr.DataArray(numbers, coords, dims))
        if kept is not None:
            mask = template.copy(data=self.job.kept[template.values])
            options["mask"] = mask if chance(self.rng, 0.5) else mask.values
        numbers = template.transpose(*dims).values
        template = template.drop_vars("elevation", errors="ignore")
        mesh = template.to_dataset(name="grid") if chance(self.rng, 0.5) else template
        return mesh, options, dims, numbers

    def values(self, result):
        """Return ([realization], variable, node), with NaN at cropped nodes."""
        arrays = [*result.values()] if self.job.is_multi else [result]
        stacked = np.stack(
            [x.transpose(..., *self.dims) for x in arrays], -1 - len(self.dims)
        )
        leading = stacked.shape[: -len(self.dims)]
        out = np.full((*leading, self.job.nodes.points.shape[1]), np.nan)
        out[..., self.crop.ravel()] = stacked.reshape(*leading, -1)
        return out

    def _shapes(self, call, rows):
        def corners(x):
            x = (
                x
                + np.c_[self.offsets]
                + np.c_[[0, 360 * turn * self.job.space.on_the_globe]]
            )
            return x[::-1].T if self.job.space.on_the_globe else x.T

        turn, shapes = self._turn(), []
        for kind, parts in (call.shapes[row] for row in rows):
            boxes = (shapely.box(*corners(x).ravel()) for x in parts)
            is_a_line = kind == "line"
            shapes.append(
                shapely.LineString(corners(parts))
                if is_a_line
                else shapely.MultiPolygon([*boxes])
            )
        return geopandas.GeoSeries(shapes)

    def _table(self, call):
        """Return the positions, the support, and what lays a column out beside them."""
        rows = np.arange(call.points.shape[1])
        if call.axes:
            turn = self._turn()

            def as_an_image(column):
                image = self.raster(call.axes, column, turn)
                is_a_slice = self.style.template and call.axes[-1].size == 1
                return image.isel({self.names[-1]: 0}) if is_a_slice else image

            return None, "cell" if call.kind == "cells" else None, as_an_image
        rows = self.rng.permutation(rows) if self.style.shuffled_rows else rows
        is_empty = np.zeros(rows.size, bool)
        if self.style.empty_rows:
            rows, is_empty = np.r_[rows[-1], rows], np.r_[True, is_empty]

        def as_a_column(column):
            return np.where(is_empty, np.nan, column[rows])

        if call.kind == "shapes":
            return self._shapes(call, rows), None, as_a_column
        # In float32, two turns of one longitude would be two places within a table.
        turns = self._turn() if self.style.float32 else self._turn(rows.size)
        if self.style.float32 and self.job.nodes.kind == "points":
            turns = 0  # The same holds beside scattered nodes, which have no spacing.
        points = [
            self.coordinates(k, x[rows], turns) for k, x in enumerate(call.points)
        ]
        return (
            points,
            None if call.sides is None else [*call.sides[:, rows]],
            as_a_column,
        )

    def _keywords(self, call, first_calls):
        """Return the positions, and for each variable its values and keywords."""
        points, support, laid_out = self._table(call)
        found = {}
        for i, column in call.columns.items():
            own = {"cond_val": laid_out(column.values), "exact": column.exact}
            own["support"] = support
            if column.errors is not None:
                errors = column.errors
                own["cond_err"] = laid_out(errors) if np.ndim(errors) else errors
            if column.is_bounded.any():
                own["lower"], own["upper"] = map(laid_out, column.bounds)
            if first_calls[i] is call:
                variable = self.job.variables[i]
                own["unbiased"] = variable.unbiased
                own["drift"] = [self.term(term) for term in variable.drift]
            found[self.job.variables[i].name] = own
        return points, found

    def _unconditional(self):
        job = self.job
        options = {"generator": job.generator, "seed": job.number}
        options["time_unit"] = "D" if self.style.dates else None
        priors = {
            "mean": {x.name: self.term(x.mean) for x in job.variables},
            "trend": {x.name: self.term(x.trend) for x in job.variables},
            "normalizer": {
                x.name: gs.normalizer.LogNormal if x.is_lognormal else None
                for x in job.variables
            },
        }
        both = [*zip(job.structures, job.sills, strict=True)]
        if job.is_multi:
            structures = [(x.model(1, self.located), sills) for x, sills in both]
            model = rc.Coregionalization([*priors["mean"]], structures, job.nugget)
            return rc.MultiSRF(model, **priors, **options)
        models = [x.model(sill.item(), self.located) for x, sill in both]
        model = rc.Nested(*models) if len(models) > 1 else models[0]
        model.nugget = job.nugget.item()
        return rc.SRF(model, **{k: x["Cd"] for k, x in priors.items()}, **options)

    def _by_gstools(self, srf, points, own):
        """Return the field through a kriging of GSTools, if one takes these data."""
        job, variable = self.job, self.job.variables[0]
        suits = len(job.structures) == 1 and job.structures[0].is_radial
        suits &= not (job.space.is_dated or job.is_large or self.style.float32)
        suits &= own["support"] is None and "lower" not in own
        suits &= isinstance(points, list) and variable.drift in ([], ["linear"])
        if not (suits and type(srf) is rc.SRF):
            return None
        known = ~np.isnan(own["cond_val"])
        errors = own.get("cond_err", "nugget")
        krige = gs.Krige(
            srf.model,
            np.array(points)[:, known],
            own["cond_val"][known],
            "linear" if variable.drift else None,
            mean=srf.mean,
            normalizer=srf.normalizer,
            trend=srf.trend,
            unbiased=variable.unbiased,
            exact=own["exact"],
            cond_err=errors[known] if np.ndim(errors) else errors,
        )
        return rc.CondSRF(krige, job.generator, seed=job.number)

    def _conditioned(self, field, points, found):
        if self.job.is_multi:
            keys = {key for own in found.values() for key in own}
            by_key = {k: {n: x[k] for n, x in found.items() if k in x} for k in keys}
            values = by_key.pop("cond_val")
            data = [values] if points is None else [points, pd.DataFrame(values)]
            return field.condition(*data, **by_key)
        own = found["Cd"]
        stock = (
            self._by_gstools(field, points, own) if self.style.stock_kriging else None
        )
        if stock is not None:
            return stock
        values = own.pop("cond_val")
        return field.condition(
            *([values] if points is None else [points, values]), **own
        )

    def field(self):
        calls = self.job.calls[:: -1 if self.style.reversed_calls else 1]
        first_calls = {i: call for call in calls[::-1] for i in call.columns}
        field = self._unconditional()
        for call in calls:
            field = self._conditioned(field, *self._keywords(call, first_calls))
            field = pickle.loads(pickle.dumps(field)) if self.style.pickled else field
        return field

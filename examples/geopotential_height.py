"""Fit a rotated Gaussian model to winter 500 hPa heights, and simulate more winters.

The 65 winter means over the North Atlantic come with the package eofs.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from eofs.examples import example_data_path
from scipy.optimize import least_squares
from scipy.signal import fftconvolve

import gstools_rowcol as rc

KM_PER_DEGREE = 111.2
CENTRE_LON, CENTRE_LAT = -10.0, 47.5


def lag_correlation(fields):
    """Return the mean product at every lag, of fields (member, y, x) of variance 1."""
    values = fields.values
    ones = np.ones(values.shape[1:])
    products = fftconvolve(values, values[:, ::-1, ::-1], axes=(1, 2)).mean(axis=0)
    offsets = {dim: fields[dim].values - fields[dim].values[0] for dim in ("y", "x")}
    lags = {dim: np.r_[-offset[:0:-1], offset] for dim, offset in offsets.items()}
    return xr.DataArray(products / fftconvolve(ones, ones), lags)


data = xr.load_dataset(
    example_data_path("hgt_djf.nc"), engine="scipy", decode_times=False
)
height = data.z.squeeze(drop=True).sel(
    latitude=slice(CENTRE_LAT - 12.5, CENTRE_LAT + 12.5),
    longitude=slice(CENTRE_LON - 40, CENTRE_LON + 40),
)
east = (height.longitude.values - CENTRE_LON) * np.cos(np.radians(CENTRE_LAT))
north = height.latitude.values - CENTRE_LAT
height = height.rename(longitude="x", latitude="y").assign_coords(
    x=("x", KM_PER_DEGREE * east, {"units": "km"}),
    y=("y", KM_PER_DEGREE * north, {"units": "km"}),
)
anomaly = (height - height.mean("time")) / height.std("time")
observed = lag_correlation(anomaly)

# A Gaussian model cannot follow the negative lobes, so fit the central peak.
peak = observed.stack(lag=("x", "y"))
peak = peak[peak > 0.3]


def model_of(parameters):
    return rc.RotatedGaussian(len_scale=parameters[:2], angles=parameters[2])


def misfit(parameters):
    return model_of(parameters).cor_spatial([peak.x, peak.y]) - peak.values


fit = least_squares(misfit, [2000, 1000, 0.1], x_scale=[1000, 1000, 1])
model = model_of(fit.x)

ensemble = rc.SRF(model, seed=1).structured(anomaly, realizations=2000)
simulated = lag_correlation(ensemble)

long, short = model.len_scale_vec
summary = f"{long:.0f} km by {short:.0f} km, at {np.degrees(model.angles[0]):.0f}°"
print(f"Length scales {summary}; RMS misfit {np.sqrt(np.mean(fit.fun**2)):.3f}")

figure, axes = plt.subplot_mosaic(
    "CCC;abc;def", figsize=(10, 7.5), height_ratios=[2.2, 1, 1], layout="constrained"
)
for correlation, colour, style, name in [
    (observed, "black", "-", "observed, 65 winters"),
    (simulated, "crimson", "--", "simulated, 2,000 members"),
]:
    lines = correlation.plot.contour(
        ax=axes["C"], levels=[0.3, 0.5, 0.7, 0.9], colors=colour, linestyles=style
    )
    axes["C"].plot([], [], style, color=colour, label=name)
    if correlation is observed:
        axes["C"].clabel(lines)
axes["C"].legend(loc="upper left")
axes["C"].set(xlim=(-4500, 4500), ylim=(-1900, 1900), aspect=1)
axes["C"].set(xlabel="lag east (km)", ylabel="lag north (km)")
axes["C"].set_title(f"Correlation of 500 hPa height: {summary}")

for keys, fields, name in [("abc", anomaly, "winter"), ("def", ensemble, "member")]:
    for number, key in enumerate(keys):
        filled = fields[number].plot.contourf(
            ax=axes[key],
            levels=np.linspace(-3, 3, 13),
            extend="both",
            add_colorbar=False,
        )
        axes[key].set(title=f"{name} {number}", aspect=1)
figure.colorbar(filled, ax=[axes["c"], axes["f"]], label="standard deviations")
figure.savefig("geopotential_height.png", dpi=90)
print("Wrote geopotential_height.png")

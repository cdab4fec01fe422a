"""Perturbations in space and time, on the dated grid of real 500 hPa heights."""

import warnings

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from eofs.examples import example_data_path

import gstools_rowcol as rc

with warnings.catch_warnings(action="ignore"):  # The file's reference date is vague.
    heights = xr.load_dataset(example_data_path("hgt_djf.nc")).z.squeeze()
heights = heights.isel(time=slice(-12, None))  # One field for each winter.

# 20 m of spread, over 1,500 km and two years.
model = gs.Matern(
    nu=1.5,
    var=20**2,
    latlon=True,
    temporal=True,
    geo_scale=gs.KM_SCALE,
    len_scale=1500,
    anis=[1, 1, 2 / 1500],
)
noise = rc.SRF(model, time_unit="365.25D", seed=1).structured(heights, realizations=30)
members = heights + noise
print(f"{noise.generator} made {dict(noise.sizes)}")

figure = plt.figure(figsize=(12, 6.5), layout="constrained")
maps, below = figure.subfigures(2, 1, height_ratios=[3, 2])
for number, ax in enumerate(maps.subplots(1, 3, subplot_kw={"projection": "polar"})):
    one = noise[0, number]
    # The pole is in the middle, and the Greenwich meridian points down.
    turn, distance = np.radians(one.longitude), 90 - one.latitude
    picture = ax.pcolormesh(turn, distance, one, cmap="RdBu_r", vmin=-60, vmax=60)
    ax.set(theta_zero_location="S", thetalim=(-1.4, 0.7), rlim=(0, 70), yticks=[])
    ax.set_title(f"Winter of {one.time.dt.year.item()}")
maps.colorbar(picture, ax=maps.axes, label="perturbation (m)", shrink=0.8)

ax, place = below.subplots(), {"latitude": 65, "longitude": -20}
members.sel(place).plot.line(x="time", ax=ax, color="0.7", lw=0.6, add_legend=False)
heights.sel(place).plot(ax=ax, color="k")
ax.set(title="Over Iceland: the data, and 30 perturbed members", ylabel="height (m)")
figure.savefig("weather_perturbations.png", dpi=85)

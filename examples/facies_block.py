"""A block that fines upward, conditioned on the logs of six wells."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import gstools_rowcol as rc

axes = [np.arange(0, 1000, 10), np.arange(0, 600, 10), np.arange(0, 30.0)]
sand = xr.DataArray([0.6, 0.3, 0.1], {"z": [0, 15, 29]})
shares = {"sand": sand, "silt": 0.35, "clay": 0.65 - sand}
colours = {"sand": "gold", "silt": "darkkhaki", "clay": "saddlebrown"}
apart = [("sand", "clay")]

# Synthetic logs. Put your own table here.
hidden = rc.SequentialIndicator(
    gs.Gaussian(len_scale=[200, 200, 5]), shares, forbidden=apart, seed=7
)
x = xr.DataArray([150, 480, 820, 300, 650, 900], dims="well")
y = xr.DataArray([300, 300, 300, 100, 500, 80], dims="well")
logs = (
    hidden.labels(hidden.structured(axes))
    .sel(x=x, y=y)
    .to_dataframe("facies")
    .reset_index()
)

facies = rc.SequentialIndicator(
    gs.Gaussian(len_scale=[100, 100, 2.5]),
    shares,
    forbidden=apart,
    cond_pos=[logs.x, logs.y, logs.z],
    cond_val=logs.facies,
    seed=1,
)
print(facies.fit_len_scales())
members = facies.structured(axes, realizations=50)
chances = facies.probabilities(members)

figure, panels = plt.subplots(2, 2, figsize=(13, 7), layout="constrained")
section, plan, chance, curve = panels.flat
facies.plot_map(members.sel(y=300), section, colors=colours, legend=False)
facies.plot_map(members.sel(z=15), plan, colors=colours)
chances.sel(category="sand", y=300).plot(x="x", ax=chance, cmap="cividis")
for panel in (section, chance):
    panel.vlines(x[:3], 0, 29, "k", lw=0.7)
plan.plot(x, y, "ko")
for name, colour in colours.items():
    chances.sel(category=name).mean(["x", "y"]).plot(y="z", ax=curve, color=colour)
    curve.plot(shares[name] + 0 * sand, sand.z, ":", color=colour)
curve.set(title="Proportions given the wells, and as asked (dotted)")
figure.savefig("facies_block.png", dpi=85)

"""A block that fines upward, through the logs of six wells, and its porosity."""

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
    gs.Exponential(len_scale=[400, 400, 10]), shares, forbidden=apart, seed=7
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
    gs.Exponential(len_scale=[200, 200, 5]),
    shares,
    forbidden=apart,
    cond_pos=[logs.x, logs.y, logs.z],
    cond_val=logs.facies,
    seed=1,
)
print(facies.fit_len_scales())
members = facies.structured(axes, realizations=50)
chances = facies.probabilities(members)

sand_share, shown = float(sand.interp(z=axes[2]).mean()), list(colours)
asked = [sand_share, 0.35, 0.65 - sand_share]
free = rc.SequentialIndicator(facies.model, shares, forbidden=apart, seed=2)
free = free.probabilities(free.structured(axes, realizations=50))
for name, share in zip(shown, asked, strict=True):
    without, given = (float(p.sel(category=name).mean()) for p in (free, chances))
    print(f"{name}: asked {share:.3f}, reached {without:.3f}, with wells {given:.3f}")

# Each facies gets its own porosity field, with its own seed.
rock = {"sand": (0.28, 0.03, 120), "silt": (0.17, 0.025, 60), "clay": (0.06, 0.01, 300)}
labels, porosity = facies.labels(members[0]), 0
for seed, (name, (mean, deviation, length)) in enumerate(rock.items(), 10):
    model = gs.Exponential(var=deviation**2, len_scale=[length, length, 3])
    field = rc.SRF(model, mean=mean, seed=seed).structured(axes)
    porosity = xr.where(labels == name, field, porosity)

figure, panels = plt.subplots(2, 2, figsize=(13, 7), layout="constrained")
section, chance, pores, curve = panels.flat
facies.plot_map(members.sel(y=300), section, colors=colours)
chances.sel(category="sand", y=300).plot(x="x", ax=chance, cmap="cividis")
porosity.rename("porosity").sel(y=300).plot(x="x", ax=pores)
for panel, title in (
    (section, "Facies"),
    (chance, "Chance of sand"),
    (pores, "Porosity"),
):
    panel.vlines(x[:3], 0, 29, "k", lw=0.7)
    panel.set_title(f"{title} at y = 300 m")
for name, colour in colours.items():
    for table, style in ((free, "-"), (chances, "--")):
        profile = table.sel(category=name).mean(["x", "y"])
        profile.plot(y="z", ax=curve, color=colour, linestyle=style)
    curve.plot(shares[name] + 0 * sand, sand.z, "k:")
curve.set(
    title="Asked (dotted), reached (solid), with wells (dashed)", xlabel="proportion"
)
figure.savefig("facies_block.png", dpi=85)

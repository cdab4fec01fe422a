"""The probability that a lognormal pollutant exceeds a limit, given 60 samples."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np

import gstools_rowcol as rc

LIMIT = 300  # mg/kg
axes = [np.arange(0, 1000, 5), np.arange(0, 700, 5)]
model = gs.Exponential(dim=2, var=0.6, len_scale=[250, 120], angles=0.5)

# A synthetic survey. Put your own positions and values here.
points = np.random.default_rng(4).uniform(0, [1000, 700], (60, 2)).T
site = rc.SRF(model, mean=np.log(200), normalizer=gs.normalizer.LogNormal, seed=3)
samples = site(points)

krige = gs.krige.Ordinary(model, points, samples, normalizer=gs.normalizer.LogNormal)
field = rc.CondSRF(krige, seed=1)
members = field.structured(axes, realizations=400)
above = members > LIMIT

figure, panels = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
one, kriged, chance, area = panels.flat
scale = {"x": "x", "vmin": 0, "vmax": 800, "cbar_kwargs": {"label": "mg/kg"}}
members[0].plot(ax=one, **scale)
field.kriging_mean().plot(ax=kriged, **scale)
above.mean("realization").rename("probability").plot(x="x", ax=chance, cmap="OrRd")
titles = "One realization", "Kriged median", f"Above {LIMIT} mg/kg"
for panel, title in zip(panels.flat, titles, strict=False):
    colours = np.where(samples > LIMIT, "k", "w")
    panel.scatter(*points, c=colours, s=14, edgecolors="k", linewidths=0.5)
    panel.set(title=title, aspect=1)
area.hist(100 * above.mean(["x", "y"]), bins=25)
area.set(xlabel="Share of the site above the limit (%)", ylabel="Realizations")
figure.savefig("exceedance_map.png", dpi=85)

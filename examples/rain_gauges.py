"""Daily rain from gauges, most of which are dry and so only bound the normal field."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np

import gstools_rowcol as rc

model, axes = gs.Exponential(dim=2, len_scale=25), [np.arange(200), np.arange(120)]
truth = 8 * (rc.SRF(model, seed=5).structured(axes) - 1).clip(min=0)
gauges = np.random.default_rng(1).integers([[200], [120]], size=(2, 250))
rain = truth.values[*gauges]

scores = rc.NormalScore(rain, bounds=(0, np.inf))
field = rc.SRF(model, normalizer=scores, seed=1).condition(gauges, rain)
members = field.structured(axes, realizations=100)
print(f"{members.bounded_data} of {members.data_count} gauges are dry.")
print(f"Wet: {np.mean(truth > 0):.0%} in truth, {np.mean(members > 0):.0%} simulated.")

figure, panels = plt.subplots(1, 3, figsize=(12, 2.9), layout="constrained")
scale = {"vmin": 0, "vmax": 16, "cmap": "Blues", "cbar_kwargs": {"label": "mm"}}
truth.plot(ax=panels[0], x="x", **scale)
members[0].plot(ax=panels[1], x="x", **scale)
chance = (members > 0).mean("realization").rename("probability")
chance.plot(ax=panels[2], x="x", cmap="viridis")
panels[0].scatter(*gauges, s=5, c=np.where(rain > 0, "black", "orange"))
titles = "The truth, and the gauges", "One realization", "The chance of rain"
for panel, title in zip(panels, titles, strict=True):
    panel.set(title=title, aspect=1, xticks=[], yticks=[], xlabel="", ylabel="")
figure.savefig("rain_gauges.png", dpi=85)

"""Yearly rain on a fine grid, from a coarse image, gauges and the height of the land.

Means need a field without a normalizer. That suits a year's total, which lies far
from 0. For a day's rain, see rain_gauges.py.
"""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np

import gstools_rowcol as rc

axes = [np.arange(200), np.arange(120)]
hills = gs.Matern(dim=2, var=250**2, len_scale=12, nu=1.5)
height = rc.SRF(hills, mean=900, seed=2).structured(axes)
model = gs.Exponential(dim=2, var=90**2, len_scale=20)
truth = 700 + 0.4 * height + rc.SRF(model, seed=3).structured(axes)

coarse = truth.coarsen(x=20, y=20).mean()
gauges = np.random.default_rng(1).integers([[200], [120]], size=(2, 60))

field = rc.SRF(model, seed=1).condition(coarse, support="cell", drift=height)
field = field.condition(gauges, truth.values[*gauges])
members = field.structured(height, realizations=50)
missed = abs(members.coarsen(x=20, y=20).mean() - coarse).max()
low, high = members.quantile([0.05, 0.95], "realization", method="weibull")
print(f"The members miss the coarse image by {missed:.0e} mm.")
held = ((low <= truth) & (truth <= high)).mean()
print(f"The 90 % intervals hold {held:.0%} of the truth.")

figure, panels = plt.subplots(1, 3, figsize=(12, 2.6), layout="constrained")
pictures = {
    "The image and the gauges": coarse,
    "One realization": members[0],
    "The truth": truth,
}
for panel, (title, values) in zip(panels, pictures.items(), strict=True):
    shown = values.plot(
        ax=panel, x="x", vmin=700, vmax=1450, cmap="YlGnBu", add_colorbar=False
    )
    panel.set(title=title, aspect=1, xticks=[], yticks=[], xlabel="", ylabel="")
panels[0].scatter(*gauges, s=6, c="black")
figure.colorbar(shown, ax=panels, label="mm")
figure.savefig("rain_downscaling.png", dpi=85)

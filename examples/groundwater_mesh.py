"""Conductivity on a refined, unstructured groundwater grid, through pumping tests."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.tri import Triangulation

import gstools_rowcol as rc

rng = np.random.default_rng(3)
corner = np.array([[512_000], [5_400_000]])  # Map coordinates, in metres.
wells = corner + np.array(
    [[900, 2100, 3200, 1500, 2700, 500, 3500], [700, 1900, 900, 1200, 2400, 2300, 2000]]
)
measured = [3e-4, 2e-5, 8e-4, 1e-4, 6e-6, 4e-4, 5e-5]  # m/s

# Nodes lie 40 m apart, and close in to under a metre round the first three wells.
coarse = gs.generate_grid([np.arange(0, 4001, 40), np.arange(0, 3001, 40)])
radii, angles = gs.generate_grid([np.geomspace(1, 250, 45), np.arange(48) * np.pi / 24])
rings = radii * np.array([np.cos(angles), np.sin(angles)])
nodes = np.hstack(
    [corner + coarse + rng.uniform(-9, 9, coarse.shape)]
    + [well[:, None] + rings for well in wells.T[:3]]
)
mesh = Triangulation(*(nodes - corner))
centres = nodes[:, mesh.triangles].mean(axis=2)

model = gs.Exponential(dim=2, var=2, len_scale=[700, 250], angles=0.5)
prior = rc.SRF(model, mean=np.log(1e-4), normalizer=gs.normalizer.LogNormal, seed=1)
conductivity = prior.condition(wells, measured)(centres, realizations=50)
print(
    f"{centres.shape[1]:,} cells from {conductivity.generator}, with a covariance "
    f"error under {conductivity.covariance_error:.0e}"
)

figure, (whole, close, spread) = plt.subplots(
    1, 3, figsize=(13, 3.6), layout="constrained", width_ratios=[4, 3, 4]
)
scale = LogNorm(3e-6, 3e-3)
picture = whole.tripcolor(mesh, conductivity[0], norm=scale)
close.tripcolor(mesh, conductivity[0], norm=scale, edgecolors="w", linewidth=0.1)
figure.colorbar(picture, ax=close, label="conductivity (m/s)")
deviation = np.log10(conductivity).std("realization")
picture = spread.tripcolor(mesh, deviation, cmap="magma", vmin=0)
figure.colorbar(picture, ax=spread, label="standard deviation of log10")
titles = "One realization", "Round the first well", "Spread of 50 realizations"
for ax, title in zip((whole, close, spread), titles, strict=True):
    ax.plot(*(wells - corner), "wo", markersize=4, markeredgecolor="k")
    ax.set(title=title, aspect=1, xlabel="x (m)", xlim=(0, 4000), ylim=(0, 3000))
whole.set_ylabel("y (m)")
close.set(xlim=(600, 1200), ylim=(400, 1000))
figure.savefig("groundwater_mesh.png", dpi=85)

"""Sand bodies that bend with a meander belt, through the logs of some wells."""

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import gstools_rowcol as rc

SWING, WAVENUMBER = 280, 2 * np.pi / 1300  # In metres.


def direction(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return that of the belt's centre line, in radians."""
    return np.arctan(SWING * WAVENUMBER * np.cos(WAVENUMBER * x))


grid = xr.Dataset(coords={"y": np.arange(0, 1200, 10), "x": np.arange(0, 2400, 10)})
offset = grid.y - 600 - SWING * np.sin(WAVENUMBER * grid.x)
sand = 0.03 + 0.6 * np.exp(-((offset * np.cos(direction(grid.x, grid.y)) / 190) ** 2))
shares = {"mud": 1 - sand, "sand": sand}
bodies = rc.Nonstationary(gs.Matern(dim=2, len_scale=[170, 22], nu=2), angles=direction)
wells = np.random.default_rng(3).uniform([0, 150], [2390, 1050], (60, 2)).round(-1).T
logs = rc.SequentialIndicator(bodies, shares, seed=0)(wells)

facies = rc.SequentialIndicator(
    bodies, shares, cond_pos=wells, cond_val=rc.SequentialIndicator.labels(logs), seed=1
)
members = facies.structured(grid, realizations=40)

if __name__ == "__main__":
    figure, panels = plt.subplots(1, 2, figsize=(12, 3.3), layout="constrained")
    facies.plot_map(members, panels[0], colors={"mud": "#5d6b5a", "sand": "#f0cf7a"})
    chance = facies.probabilities(members).sel(category="sand")
    chance.plot(ax=panels[1], x="x", cmap="cividis", cbar_kwargs={"label": ""})
    for panel, title in zip(
        panels, ("One realization", "The chance of sand"), strict=True
    ):
        panel.scatter(*wells, 14, np.where(logs, "orange", "black"), edgecolors="white")
        panel.set(title=title, aspect=1, xlabel="x (m)", ylabel="y (m)")
    figure.savefig("meander.png", dpi=85)

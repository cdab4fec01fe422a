"""The three published Markov fields, with their sampled and exact correlations."""

import matplotlib.pyplot as plt
import numpy as np

import gstools_rowcol as rc

MODELS = {
    "first order, nu = 0.3": rc.OrnsteinUhlenbeck.from_rates([0.3, 0.3], 0.25),
    "beta = 0.3, Omega = (0.3, 1)": rc.DampedOscillator.from_rates(0.3, [0.3, 1], 0.25),
    "beta = 1.5, Omega = (0.3, 1)": rc.DampedOscillator.from_rates(1.5, [0.3, 1], 0.25),
}
nodes, lags, smooth = np.arange(50), np.arange(21), np.linspace(0, 20, 200)

figure = plt.figure(figsize=(12, 7), layout="constrained")
for column, (name, model) in enumerate(MODELS.items(), start=1):
    members = rc.SRF(model, seed=1).structured([nodes, nodes], realizations=10_000)
    surface = figure.add_subplot(2, 3, column, projection="3d")
    members[0].plot.surface(
        x="x", y="y", ax=surface, cmap="viridis", add_colorbar=False
    )
    surface.set(title=name, zlabel="")

    # Measured from the corner, where an inexact recursion would be worst.
    products = (members * members.isel(x=0, y=0, drop=True)).mean(
        "realization"
    ) / model.var
    panel = figure.add_subplot(2, 3, column + 3)
    for axis, (dim, sampled) in enumerate(
        [("x", products[lags, 0]), ("y", products[0, lags])]
    ):
        panel.plot(
            smooth, model.cor_axis(smooth, axis), f"C{axis}", label=f"exact, {dim}"
        )
        panel.plot(lags, sampled, f"C{axis}.", label=f"sampled, {dim}")
    panel.set(xlabel="lag", ylabel="correlation")
panel.legend()
figure.savefig("markov_surfaces.png", dpi=85)

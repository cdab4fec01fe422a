"""Fields on a disc, the decay of their coefficients, and their variograms."""

import matplotlib.pyplot as plt
import numpy as np

import gstools_rowcol as rc

MODELS = [rc.Spherical(len_scale=1), rc.DampedCosine(len_scale=0.4, omega=1)]
radii, angles = np.linspace(0, 2, 101), np.linspace(0, 2 * np.pi, 361)

figure, panels = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
for (disc, decay, variogram), model in zip(panels, MODELS, strict=True):
    members = rc.SRF(model, seed=1).polar(radii, angles, realizations=200)
    members[0].plot(x="x", y="y", ax=disc, cmap="RdBu_r")
    disc.set(title=model.name, aspect=1)

    b = rc.spectral_coefficients(model, [0.25, 1, 2], range(1, 200))
    b.plot.line(x="order", ax=decay, xscale="log", yscale="log")

    inner = members.isel(r=25, drop=True)
    along_ray = ((members.isel(r=slice(25, None)) - inner) ** 2).mean(
        ["realization", "phi"]
    ) / 2
    ring = members.isel(r=50).values[:, :-1]
    along_ring = [
        np.mean((ring - np.roll(ring, k, axis=1)) ** 2) / 2 for k in range(0, 100, 4)
    ]
    lags = np.linspace(0, 1.5, 200)
    variogram.plot(lags, model.variogram(lags), "k", label="model")
    variogram.plot(
        along_ray.r[::3] - radii[25], along_ray[::3], "o", label="along a ray"
    )
    variogram.plot(2 * np.sin(angles[:100:4] / 2), along_ring, "x", label="round r = 1")
    variogram.set(xlabel="distance", ylabel="variogram")
    variogram.legend()
figure.savefig("polar_discs.png", dpi=85)

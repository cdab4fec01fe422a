"""How often does a field pass a high level anywhere on a plot? A million tries."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import binomtest

import gstools_rowcol as rc

MEMBERS, LEVEL = 1_000_000, 4.5
srf = rc.SRF(rc.RotatedGaussian(len_scale=[12, 8], angles=0.5), seed=1)
axes = [np.arange(12), np.arange(12)]

# Only a few chunks are in memory at a time, and one number is kept of each member.
members = srf.structured(axes, realizations=MEMBERS, chunks={"realization": 20_000})
peaks = members.max(["x", "y"]).compute()


def estimate(level):
    test = binomtest(int((peaks > level).sum()), MEMBERS)
    return test.statistic, *test.proportion_ci(0.95)


print(
    "P(peak > {}) = {:.2e}, 95 % interval {:.2e} to {:.2e}".format(
        LEVEL, *estimate(LEVEL)
    )
)

figure, (curve, worst) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
levels = np.linspace(2, 5, 31)
share, low, high = np.transpose([estimate(level) for level in levels])
curve.fill_between(levels, low, high, alpha=0.3, label="95 % interval")
curve.semilogy(levels, share)
curve.set(xlabel="level", ylabel="probability that the peak is higher")
curve.legend()

# Any member can be made again from its number.
k = int(peaks.idxmax())
srf.structured(axes, realizations=range(k, k + 1))[0].plot(x="x", ax=worst)
figure.savefig("rare_event.png", dpi=85)

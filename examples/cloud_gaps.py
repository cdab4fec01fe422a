"""Fill gaps in a satellite image from all its other pixels, and show the spread.

The image is the Met Office's, from EUMETSAT, under the UK Open Government Licence.
"""

from pathlib import Path

import gstools as gs
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import gstools_rowcol as rc

path = Path(iris_sample_data.path) / "toa_brightness_stereographic.nc"
image = xr.load_dataset(path)["data"].reset_coords(drop=True).astype(float)
image = image.assign_coords(x=np.arange(image.x.size), y=-np.arange(image.y.size))
image.attrs = {"units": "K"}  # The coordinates now count pixels.

clouds = rc.SRF(gs.Gaussian(dim=2, len_scale=12), seed=4).structured(image) > 0.9
seen = image.where(~clouds)

scores = rc.NormalScore(seen)
model = gs.Stable(dim=2)
lags = np.arange(1, 31)
variogram = gs.vario_estimate_axis(scores.normalize(seen.values), "y", no_data=np.nan)
model.fit_variogram(lags, variogram[lags], nugget=False, sill=1, weights="inv")

field = rc.SRF(model, normalizer=scores, seed=1).condition(seen)
members = field.structured(image, realizations=40, mask=image.notnull())
low, high = members.quantile(
    [0.05, 0.95], "realization", skipna=False, method="weibull"
)
covered = ((low <= image) & (image <= high)).where(clouds & image.notnull()).mean()
print(f"{members.data_count:,} pixels; {model}")
print(f"The 90 % intervals hold {float(covered):.0%} of the hidden pixels.")

figure, panels = plt.subplots(2, 2, figsize=(11, 6.4), layout="constrained")
scale = {"vmin": image.min(), "vmax": image.max(), "cmap": "magma_r"}
spread = members.std("realization", skipna=False)
pictures = {
    "With gaps": (seen, scale),
    "The true image": (image, scale),
    "One realization": (members[0], scale),
    "Standard deviation of 40": (spread, {}),
}
for panel, (title, (values, options)) in zip(
    panels.flat, pictures.items(), strict=True
):
    values.plot(ax=panel, cbar_kwargs={"label": "K"}, **options)
    panel.set(title=title, aspect=1, xticks=[], yticks=[], xlabel="", ylabel="")
figure.savefig("cloud_gaps.png", dpi=85)

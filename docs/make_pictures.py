"""Draw every picture of the manual into docs/pictures."""

import io
import re
import runpy
import tempfile
from contextlib import chdir
from pathlib import Path

import gstools as gs
import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import gstools_rowcol as rc

DOCS = Path(__file__).resolve().parent


def save(name: str, width: int = 800) -> None:
    """Save the open figure, small and with few colours."""
    buffer = io.BytesIO()
    dpi = min(width / plt.gcf().get_figwidth(), 75)
    plt.savefig(buffer, dpi=dpi, bbox_inches="tight")
    picture = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    picture.save(DOCS / "pictures" / f"{name}.png", optimize=True)
    plt.close("all")


def panels(name: str, fields: dict, columns: int, height: float) -> None:
    _, axes = plt.subplots(
        len(fields) // columns, columns, figsize=(11, height), layout="constrained"
    )
    for ax, (title, field) in zip(axes.flat, fields.items(), strict=True):
        x, y = ("lon", "lat") if "lat" in field.coords else ("x", "y")
        colours = "YlOrBr" if field.dtype == np.int8 else "viridis"
        field.plot(ax=ax, x=x, y=y, add_colorbar=False, cmap=colours, center=False)
        ax.set(title=title, aspect=1)
        ax.axis("off")
    save(name)


def overview() -> None:
    axes = [np.arange(240), np.arange(120)]
    tilted = {"dim": 2, "len_scale": [25, 9], "angles": 0.5}
    smooth, rough = gs.Gaussian(**tilted), gs.Exponential(**tilted)
    wells = np.random.default_rng(0).uniform(0, [239, 119], (150, 2)).T
    fitted = rc.SRF(rough, seed=2).condition(wells, rc.SRF(rough, seed=1)(wells))
    facies = rc.SequentialIndicator(
        smooth,
        {"sand": 0.3, "silt": 0.4, "clay": 0.3},
        forbidden=[("sand", "clay")],
        seed=3,
    )
    globe = gs.Matern(latlon=True, len_scale=0.3)
    meander = runpy.run_path(str(DOCS.parent / "examples" / "meander.py"))
    fields = {
        "Any covariance model": rc.SRF(smooth, seed=1).structured(axes),
        "Conditioned on data": fitted.structured(axes),
        "Sand along a meander, through wells": meander["members"][0],
        "Facies with contact rules": facies.structured(axes),
        "The globe": rc.SRF(globe, seed=1).structured(
            [range(-90, 91, 2), range(0, 360, 2)]
        ),
        "Any mesh": rc.SRF(rough, seed=1).polar(
            np.geomspace(20, 100, 60), np.linspace(0, np.pi, 120)
        ),
    }
    panels("overview", fields, 3, 4.3)


def methods() -> None:
    axes = [np.arange(200), np.arange(120)]
    sheared = {
        f"shift d = {d}": rc.SRF(
            rc.RotatedGaussian.from_shear(0.005, 0.005, d), seed=1
        ).structured(axes)
        for d in (0, 1, 2.5)
    }
    panels("rows_and_columns", sheared, 3, 2.6)
    rough = {
        kind.__name__: rc.SRF(
            kind(dim=2, len_scale=[30, 12], angles=0.5), seed=1
        ).structured(axes)
        for kind in (gs.Exponential, gs.Spherical, gs.Matern)
    }
    panels("circulant_embedding", rough, 3, 2.6)


def angles() -> None:
    turns = {f"angles[{k}] = 0.5": 0.5 * np.eye(3)[k] for k in range(3)}
    turns |= {
        "azimuth 30": rc.gslib_angles(30),
        "and dip -30": rc.gslib_angles(30, -30),
        "and rake 40": rc.gslib_angles(30, -30, 40),
    }
    figure = plt.figure(figsize=(10, 6), layout="constrained")
    around = np.linspace(0, 2 * np.pi, 60)
    for number, (title, own) in enumerate(turns.items(), 1):
        ax = figure.add_subplot(2, 3, number, projection="3d", proj_type="ortho")
        axes = gs.Spherical(angles=own).main_axes() * [[1], [0.6], [0.4]]
        for end, name in zip(
            1.15 * np.eye(3), ("x, east", "y, north", "z"), strict=True
        ):
            ax.plot(*np.outer(end, [-1, 1]), color="0.6", lw=0.8)
            ax.text(*end, name, color="0.4")
        rim = axes[:2].T @ [np.cos(around), np.sin(around)]
        ax.plot(*rim, color="0.2", lw=1)
        ax.plot(*rim[:2], 0, color="0.6", lw=0.8, ls=":")
        for k, name in enumerate(("first, major", "second, minor", "third")):
            ax.plot(*np.outer(axes[k], [0, 1]), color=f"C{k}", lw=3, label=name)
        ax.set(title=title, xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
        ax.set_box_aspect((1, 1, 1), zoom=1.3)
        ax.view_init(22, -55)
        ax.axis("off")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save("angles")


def tutorial() -> None:
    names: dict = {}
    page = (DOCS / "tutorial.md").read_text("utf-8")
    for step, code in enumerate(re.findall(r"```python\n(.*?)```", page, re.S), 1):
        exec(code, names)
        save(f"tutorial_{step}")


def prediction() -> None:
    names: dict = {}
    page = (DOCS / "prediction.md").read_text("utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    maps = names["maps"]
    spread = {"vmin": 0, "vmax": float(maps.deviation.max()), "cmap": "magma"}
    shown = {
        "Estimate, mg/kg": (maps.estimate, {}),
        "Deviation, mg/kg": (maps.deviation, spread),
        "Chance of over 300 mg/kg": (names["chance"], {"cmap": "OrRd"}),
        "Deviation of blocks, mg/kg": (names["blocks"].deviation, spread),
    }
    _, axes = plt.subplots(2, 2, figsize=(11, 6.6), layout="constrained")
    for ax, (title, (values, style)) in zip(axes.flat, shown.items(), strict=True):
        values.plot(ax=ax, x="x", cbar_kwargs={"label": ""}, **style)
        ax.plot(*names["points"], "k.", markersize=3)
        ax.set(title=title, aspect=1)
        ax.axis("off")
    save("prediction")


def examples() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for script in sorted((DOCS.parent / "examples").glob("*.py")):
            runpy.run_path(str(script), run_name="__main__")
            save(script.stem)


if __name__ == "__main__":
    plt.switch_backend("agg")
    (DOCS / "pictures").mkdir(exist_ok=True)
    overview()
    methods()
    angles()
    tutorial()
    prediction()
    examples()

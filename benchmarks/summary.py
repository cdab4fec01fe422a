"""Print the tables of docs/performance.md and draw its chart, from run.py's output."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
from harness import HEADER, Row, rounded

CHART = Path(__file__).resolve().parents[1] / "docs" / "pictures" / "speed.png"
PEERS = ("gaussianfft", "geone", "gs.", "gstlearn", "gstools-core", "ducc0", "dense")
LOCAL = "Exponential [20, 5], local angles"
LOGS = "3 facies, Exponential [40, 40, 8], 10 times: 200^3, 10,000 labels"
MANY = "Exponential [30], 1000 x 1000, 100,000 data scattered"
LARGE = "Gaussian [40, 15], 2048 x 2048"
# Each title has its case, and the values that it makes if that is timed by the value.
JOBS = {
    "With data": {
        "100 fields on 256 x 256 through 500 data": (
            "Exponential [20], 256 x 256, 500 data, 100 times",
            100 * 256**2,
        ),
        "A block model through 100 drill holes": ("Mine, 100 holes: one field", 0),
        "10 fields of two variables through 500 values": (
            "Two variables, two structures, 256 x 256, 500 values, 10 times",
            0,
        ),
        "10 fields through 3,000 gauges, two thirds dry": (
            "Exponential [25], 500 x 500, 3,000 gauges, two thirds dry, 10 times",
            0,
        ),
        "1000 x 1000 through 100,000 data": (f"{MANY}: first", 0),
        "10 blocks of facies on 200^3 through 10,000 labels": (LOGS, 0),
    },
    "Grids": {
        "Exponential on 2048 x 2048": ("Exponential, first field", 2048**2),
        "The same, each further field": ("Exponential, each further field", 2048**2),
        "Spherical on 2048 x 2048": ("Spherical, first field", 2048**2),
        "Gaussian on 2048 x 2048": (LARGE, 2048**2),
        "Gaussian on 256 x 256 x 64": (
            "Gaussian [30, 15, 8], 256 x 256 x 64",
            64 * 256**2,
        ),
        "Three facies on 1024 x 1024": ("3 facies, Gaussian [30], 1024 x 1024", 2**20),
        "Angles that change with place, on 256 x 256": (f"{LOCAL}, 256 x 256", 256**2),
        "The same, 50 fields": (f"{LOCAL}, 256 x 256, 50 times", 50 * 256**2),
    },
    "Small grids": {
        "One Gaussian field on 64 x 64": ("Gaussian [15, 8], 64 x 64", 64**2),
        "1,000 of them in one call": (
            "Gaussian [15, 8], 64 x 64, 1000 times",
            1000 * 64**2,
        ),
        "A loop over 200 seeds, Exponential on 64 x 64": (
            "Exponential [15, 8], 64 x 64, a loop over 200 seeds",
            200 * 64**2,
        ),
    },
    "Other meshes": {
        "Exponential at 2,000 points": ("Exponential, 2,000 points in 2-D", 2000),
        "Exponential at 100,000 points": ("Exponential, 100,000 points in 2-D", 1e5),
        "Spherical at 100,000 points in 3-D": ("Spherical, 100,000 points in 3-D", 1e5),
        "The same points, 50 fields": (
            "Spherical, 100,000 points in 3-D, 50 times",
            50e5,
        ),
        "100 fields on the globe at 1 degree": (
            "Exponential, 1-degree globe, 100 times",
            100 * 181 * 360,
        ),
    },
}
HARD_JOBS = {
    "A block model through 300 drill holes": "Mine, 300 holes",
    "Two rotated structures on 300 x 300, 4,200 data": "Nested, 300 x 300, 4,200 data",
    "Matern 1.5 on 300 x 300, 3,000 data": "Matern 1.5, 300 x 300, 3,000 data",
    "A year of days on 20 x 20, 50 stations": "50 stations, a year on 20 x 20",
    "The globe at 1 degree, 3,000 stations": "1-degree globe, 3,000 stations",
}
RESOURCES = [
    (f"{LARGE}: peak memory", "the output"),
    (f"{MANY}: peak memory", "data x data"),
    (f"{LOGS}: peak memory", "data x nodes"),
    ("Exponential, quarter-degree globe: peak memory", "the output"),
    ("Mean and variance in chunks, 60,000 x 60,000: peak memory", "the field"),
    ("Gaussian [40, 15], 6476 x 6476", "ours, one thread"),
    (f"{LARGE}, float32", "ours, float64"),
    (LARGE, "our NumPy twins"),
    ("Exponential, each further field", "our NumPy twins"),
    (f"{LOCAL}, 64 x 64", "our NumPy twins"),
    ("Exponential [25], 1000 x 1000, 100 x 100 cell means", "ours, 10,000 points"),
]
FITS = ("A fit of two variables", "Jura, ", "Exponential [30], 220 x 220")


def read(path: Path) -> Iterator[Row]:
    for line in path.read_text().partition(HEADER)[2].strip().splitlines():
        case, ours, name, peer, unit, _ = line.strip("| ").split(" | ")
        ours, peer = (float(x.replace(",", "")) for x in (ours, peer))
        yield Row(case, ours, name, peer, unit)


def beside_the_best(rows: list[Row], case: str, values: float) -> Row:
    others = (x for x in rows if x.case == case and x.peer_name.startswith(PEERS))
    best = min(others, key=lambda row: row.peer)
    factor = 1e-9 * values or 1
    return Row(case, factor * best.ours, best.peer_name, factor * best.peer, "s")


def draw(groups: dict[str, dict[str, Row]]) -> None:
    heights = [len(jobs) for jobs in groups.values()]
    figure, panels = plt.subplots(
        len(groups), sharex=True, figsize=(9, 7.5), height_ratios=heights
    )
    for ax, (group, jobs) in zip(panels, groups.items(), strict=True):
        for title, row in jobs.items():
            ratio = row.peer / row.ours
            colour = "teal" if ratio >= 1 else "darkorange"
            ax.barh(title, ratio - 1, 0.7, left=1, color=colour)
            peer = row.peer_name.partition(",")[0].removesuffix(".simtub")
            text = f" {rounded(ratio, 2)} x {peer.removesuffix('.simpgs')}"
            ax.text(max(ratio, 1), title, text, va="center")
        ax.axvline(1, color="black", linewidth=0.8)
        ax.set(xscale="log", xlim=(0.1, 5000), ylim=(len(jobs) - 0.4, -0.6))
        ax.set_title(group, loc="left", fontsize="medium", fontweight="bold")
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xticks([0.1, 1, 10, 100, 1000], ["0.1", "1", "10", "100", "1,000"])
    ax.set_xlabel("The best peer's time over ours")
    figure.tight_layout()
    figure.savefig(CHART, dpi=90)


def print_maps(rows: list[Row]) -> None:
    """Print one line for each job and library, with its time and its two errors."""
    print("\n| Job | Library | Time, s | Miss of the mean | Miss of the variance |")
    print("|---|---|--:|--:|--:|")
    maps = [row for row in rows if row.case.startswith("Map, ")]
    for case in dict.fromkeys(row.case for row in maps if ":" not in row.case):
        own = [x for x in maps if x.case.startswith(case) and "neighb" in x.peer_name]
        lines = {"Ours": [row.ours for row in own[:3]]}
        for row in own:
            lines.setdefault(row.peer_name.partition(",")[0], []).append(row.peer)
        for library, (spent, *misses) in lines.items():
            title = case.removeprefix("Map, ") if library == "Ours" else ""
            cells = title, library, rounded(spent, 2), *(f"{x:.1g}" for x in misses)
            print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("times", type=Path, help="the output of run.py")
    rows = list(read(parser.parse_args().times))
    groups = {
        group: {title: beside_the_best(rows, *job) for title, job in jobs.items()}
        for group, jobs in JOBS.items()
    }
    draw(groups)
    print("| Job | Ours, s | Best peer | Theirs, s |\n|---|--:|---|--:|")
    for title, row in (pair for jobs in groups.values() for pair in jobs.items()):
        ours, peer = rounded(row.ours, 2), rounded(row.peer, 2)
        print(f"| {title} | {ours} | {row.peer_name} | {peer} |")

    print_maps(rows)

    print("\n| Job | First field, s | Further seed, s | Further member, s |")
    print("|---|--:|--:|--:|")
    for title, case in HARD_JOBS.items():
        own = (x for x in rows if x.case.startswith(f"{case}: "))
        print(f"| {title} | {' | '.join(rounded(row.ours, 2) for row in own)} |")

    by_name = {(row.case, row.peer_name): row for row in rows}
    print(f"\n{HEADER}", *(by_name[name] for name in RESOURCES), sep="\n")
    print(f"\n{HEADER}", *(row for row in rows if row.case.startswith(FITS)), sep="\n")


if __name__ == "__main__":
    main()

"""`make demo`: the paper's seven figures and a report, in the folder that the argument names."""

import shutil
import sys
import warnings
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import hermsim as hs
from hermsim.running import clusters
from hermsim.study.examples import examples

STUDIES = ("paper_rosenblatt", "paper_order3", "paper_orders", "paper_generalized", "quickstart")


def draw(results: dict[str, xr.Dataset], folder: Path) -> None:
    orders = results["paper_orders"]
    figures = {
        "The Rosenblatt process": results["paper_rosenblatt"],
        "The Hermite process of order 3": results["paper_order3"],
        **{f"Orders 1 to 3 at H = {h}": orders.sel(hurst=h) for h in orders["hurst"].to_numpy()},
        "The generalized Hermite process with h = (0.8, 0.85, 0.9)": results["paper_generalized"],
    }
    for number, (title, paths) in enumerate(figures.items(), 1):
        figure = Figure(figsize=(8, 4.5), layout="constrained")
        hs.plot.paths(paths, figure.add_subplot()).set_title(f"Figure {number}. {title}")
        figure.savefig(folder / f"figure_{number}.png", dpi=130)


def main(folder: Path) -> None:
    # The paper's settings are inaccurate, and are used here because they are the paper's.
    warnings.simplefilter("ignore", hs.AccuracyWarning)
    results = {}
    with clusters.local(2) as client:
        for name in STUDIES:
            print(f"Running {name}", file=sys.stderr)
            store = folder / f"{name}.zarr"
            shutil.rmtree(store, ignore_errors=True)
            results[name] = hs.run(examples()[name], store, client, progress=False)
    draw(results, folder)
    hs.report(results["quickstart"]).save(folder / "report.html", overwrite=True)
    print(f"The figures are {folder}/figure_1.png to figure_7.png. Open {folder}/report.html.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

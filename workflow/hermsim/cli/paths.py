"""Commands that need no study file."""

import contextlib
import json
import sys
from pathlib import Path
from typing import Any

import click

from hermsim.cli import values
from hermsim.cli.values import number

_OUTPUTS = (".csv", ".npy", ".png", ".zarr")


def _write_paths(paths: Any, target: Path | None) -> None:
    import numpy as np

    if target is None or target.suffix == ".csv":
        columns = [f"replicate_{n}" for n in range(len(paths))] if paths.ndim == 2 else ["path"]
        table = np.column_stack([paths["time"], paths.to_numpy().T])
        np.savetxt(
            target or sys.stdout, table, "%s", ",", header=",".join(["time", *columns]), comments=""
        )
    elif target.suffix == ".npy":
        np.save(target, paths.to_numpy())
    else:
        from matplotlib.figure import Figure

        from hermsim import plot

        figure = Figure(figsize=(8, 4.5), layout="constrained")
        plot.paths(paths, figure.add_subplot()).set_title(paths.attrs["process"], fontsize="medium")
        figure.savefig(target, dpi=130)


@click.command()
@values.path_options
@number("--replicates", help="The number of paths, if more than one.")
@number("--seed", help="Drawn and printed if not given.")
@number("--workers", default=1, help="Threads, or for .zarr processes.")
@click.option(
    "-o",
    "--output",
    type=Path,
    metavar="FILE",
    help="A .csv, .npy, .png or .zarr; else CSV is printed.",
)
@values.force
def simulate(
    replicates: Any, seed: Any, workers: Any, output: Path | None, force: bool, **options: Any
) -> None:
    """Draw paths of one process."""
    from hermsim import simulation
    from hermsim.study.study import Study

    study = Study(
        **values.tables(options), replicates=1 if replicates is None else replicates, seed=seed
    )
    if output and output.suffix.lower() == ".zarr":
        from hermsim.running.runner import Options, Run

        where = Options(shard=(0, 1)) if workers == 1 else Options(workers=workers)
        used = Run(study, output, where).execute()[0].study.seed
    else:
        (process, method), grid = study._point(0), study._grid
        with (
            values.writing(output, _OUTPUTS, force) if output else contextlib.nullcontext() as file
        ):
            paths = simulation.simulate(
                process,
                grid.steps,
                grid.t_max,
                replicates=replicates,
                method=method,
                rng=study.seed,
                workers=workers,
            )
            _write_paths(paths, file)
        used = paths.attrs["seed"]
    click.echo(f"Wrote {output} with seed {used}." if output else f"The seed is {used}.", err=True)


@click.command()
@values.path_options
@values.as_json
def accuracy(as_json: bool, **options: Any) -> None:
    """Print a method's exact errors, with no sampling."""
    import hermsim_core
    from hermsim.study.study import Study

    study = Study(**values.tables(options))
    found = hermsim_core.accuracy(*study._point(0), study._grid.steps, study._grid.t_max)
    click.echo(json.dumps(vars(found), indent=2) if as_json else found)


@click.command()
@number("--replicates", default=100_000, help="Paths for each process and method.")
@number("--seed", default=1, help="The seed.")
@number("--workers", help="Threads; all cores by default.")
@click.option(
    "-o",
    "--output",
    type=Path,
    default="validation.png",
    show_default=True,
    metavar="FILE",
    help="The plots.",
)
@values.force
def validate(replicates: Any, seed: Any, workers: Any, output: Path, force: bool) -> None:
    """Check every method against the theory, by Monte Carlo."""
    from dask.system import CPU_COUNT

    from hermsim import validation
    from hermsim_core.support.values import whole

    # With fewer, the heavy tails make the standard errors unreliable.
    replicates, results = whole("replicates", replicates, 20_000, 10**7), []
    with values.writing(output, (".png", ".pdf", ".svg"), force) as file:
        for result in validation.checks(
            replicates, seed, CPU_COUNT if workers is None else workers
        ):
            click.echo(result)
            results.append(result)
        validation.figure(results, replicates, seed).savefig(file, dpi=120)
    passed = sum(result.passed for result in results)
    click.echo(f"{passed} of {len(results)} checks hold. The plots are in {output}.")
    sys.exit(int(passed < len(results)))


COMMANDS = [simulate, accuracy, validate]

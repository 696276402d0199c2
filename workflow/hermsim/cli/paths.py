"""Commands that need no study file."""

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
        header = ",".join(["time", *columns])
        np.savetxt(target or sys.stdout, table, fmt="%s", delimiter=",", header=header, comments="")
    elif target.suffix == ".npy":
        np.save(target, paths.to_numpy())
    else:
        from matplotlib.figure import Figure

        from hermsim import plot

        figure = Figure(figsize=(8, 4.5), layout="constrained")
        ax = plot.paths(paths, figure.add_subplot())
        title = "\n".join(paths.attrs[key] for key in ("model", "process") if key in paths.attrs)
        ax.set_title(title, fontsize="medium", parse_math=False)
        figure.savefig(target, dpi=130)


def _simulate_to_store(study: Any, store: Path, workers: Any) -> Any:
    """Write the paths, and give their seed."""
    from hermsim.running.execution import Execution
    from hermsim.running.preparation import Options, PreparedRun

    options = Options(shard=(0, 1)) if workers == 1 else Options(workers=workers)
    return Execution(PreparedRun(study, store, options)).run().store.study.seed


def _simulate_to_file(study: Any, file: Path | None, replicates: Any, workers: Any) -> Any:
    """Write the paths, and give their seed."""
    from hermsim import simulation
    from hermsim.study.functions import check_code

    check_code(study)
    source = study.source(0)
    paths = simulation.simulate(
        source.process,
        source.grid.steps,
        source.grid.t_max,
        replicates=replicates,
        method=source.method,
        rng=study.seed,
        workers=workers,
        model=source.model,
    )
    _write_paths(paths, file)
    return paths.attrs["seed"]


def _part_tables(
    tables: dict[str, Any],
    process: str | None,
    process_settings: tuple[str, ...],
    model: str | None,
    settings: tuple[str, ...],
) -> dict[str, Any]:
    """The tables of a study, with the process and the model that the command names."""
    from hermsim_core.checks import InputError

    if process is None and process_settings:
        raise InputError(
            f"--process-set {process_settings[0]} needs a process. Add --process NAME."
        )
    if process is None and model is None and settings:
        raise InputError(
            f"--set {settings[0]} is an option of a model or a process. Add --model NAME or "
            "--process NAME."
        )
    found = dict(tables)
    if model is not None:
        found["model"] = values.named_table(model, "--set", settings, {})
    if process is not None:
        table = values.named_table(process, "--process-set", process_settings, tables["process"])
        found["process"] = values.named_table(process, "--set", () if model else settings, table)
    return found


@click.command()
@click.option(
    "--process",
    metavar="NAME",
    help="A process other than a Hermite one: arfima, subordinated, or module:Class.",
    shell_complete=values.completing_built_in("Process"),
)
@click.option(
    "--process-set",
    "process_settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="An option of that process, such as d=0.3 or ar=[0.5,0.2]. It can be repeated.",
)
@values.path_options
@click.option(
    "--model",
    metavar="NAME",
    help="What the process drives: a model such as sde, module:function or module:Class.",
    shell_complete=values.completing_built_in("Model"),
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="An option of the model, such as rate=2, or with no model of the process. Repeatable.",
)
@number("--replicates", help="The number of paths, if more than one.")
@number("--seed", help="Drawn and printed if not given.")
@number("--workers", default=1, help="Threads, or for .zarr processes.")
@click.option(
    "-o",
    "--output",
    type=Path,
    metavar="FILE",
    help="A .csv with a row for each time, a .npy, a .png or a .zarr; else CSV is printed.",
)
@values.force
def simulate(
    process: str | None,
    process_settings: tuple[str, ...],
    model: str | None,
    settings: tuple[str, ...],
    replicates: Any,
    seed: Any,
    workers: Any,
    output: Path | None,
    force: bool,
    **options: Any,
) -> None:
    """Draw paths of one process, or of a model that it drives."""
    from hermsim.study.study import Study
    from hermsim_core.checks import InputError

    study = Study(
        **_part_tables(values.tables(options), process, process_settings, model, settings),
        replicates=1 if replicates is None else replicates,
        seed=seed,
    )
    if study.count > 1:
        raise InputError(
            f"{next(iter(study.dims))} has several values, and this command draws one process. "
            "Give one value, or run a study."
        )
    if output is None:
        click.echo(f"The seed is {_simulate_to_file(study, None, replicates, workers)}.", err=True)
        return
    if output.suffix.lower() == ".zarr":
        used = _simulate_to_store(study, output, workers)
    else:
        with values.writing(output, _OUTPUTS, force) as file:
            used = _simulate_to_file(study, file, replicates, workers)
    click.echo(f"Wrote {output} with seed {used}.", err=True)


@click.command()
@values.path_options
@values.as_json
def accuracy(as_json: bool, **options: Any) -> None:
    """Print a method's exact errors, with no sampling."""
    import hermsim_core
    from hermsim.study.functions import check_code
    from hermsim.study.study import Study

    study = Study(**values.tables(options))
    check_code(study)
    source = study.source(0)
    found = hermsim_core.accuracy(
        source.process, source.method, source.grid.steps, source.grid.t_max
    )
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
    replicates = whole("replicates", replicates, 20_000, 10**7)
    threads = CPU_COUNT if workers is None else workers
    results = []
    with values.writing(output, (".png", ".pdf", ".svg"), force) as file:
        for result in validation.checks(replicates, seed, threads):
            click.echo(result)
            results.append(result)
        validation.figure(results, replicates, seed).savefig(file, dpi=120)
    passed = sum(result.passed for result in results)
    click.echo(f"{passed} of {len(results)} checks hold. The plots are in {output}.")
    sys.exit(int(passed < len(results)))


COMMANDS = [simulate, accuracy, validate]

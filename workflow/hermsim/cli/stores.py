"""Commands that run studies."""

import json
import os
import sys
from typing import Any

import click

from hermsim.cli import values
from hermsim.cli.values import number


@click.command()
@click.argument("study")
@click.option("--store", required=True, metavar="PATH_OR_URL", help="Where the results go.")
@number("--workers", help="Local worker processes; by default one for each core.")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler, or scheduler file.")
@click.option(
    "--cluster",
    metavar="FILE",
    help="Start the Slurm, PBS, SGE or LSF cluster, or join the MPI launch, that FILE describes.",
)
@click.option("--shard", metavar="I/N", help="Do part I (from 0) of N, as one job of an array.")
@number("--chunk-replicates", help="Replicates to a chunk of a new store.")
@number("--chunk-times", help="Times to a chunk of a new store.")
@number(
    "--worker-timeout",
    default=3600,
    metavar="SECONDS",
    help="Give up after this long with no worker.",
)
@click.option("--progress/--no-progress", default=True, help="Whether to show a progress bar.")
@click.option(
    "--reuse",
    multiple=True,
    metavar="STORE",
    help="Copy whatever matches from this older store. It can be repeated.",
)
@click.option(
    "--accept-edits",
    is_flag=True,
    help="Go on although your functions were edited, because that changes no result.",
)
@click.option("--dry-run", is_flag=True, help="Print the size of the run, and write nothing.")
def run(study: str, store: str, dry_run: bool, **options: Any) -> None:
    """Compute what a store lacks of STUDY: a file, or the name of a ready-made one."""
    from hermsim.running.preparation import Options, Preparation
    from hermsim.running.runner import Execution
    from hermsim.study.examples import examples
    from hermsim.study.study import Study

    file = study if os.path.isfile(study) else examples().get(study, study)
    prepared = Preparation(Study.from_toml(file), store, Options(**options), dry_run)
    if dry_run:
        for key, value in prepared.describe().items():
            click.echo(f"{key + ':':17}{value}")
        for note in prepared.not_reused_notes():
            click.echo(note, err=True)
        return
    execution = Execution(prepared)
    execution.run()
    click.echo(execution.closing_message())


@click.command()
@click.argument("store")
@values.as_json
def status(store: str, as_json: bool) -> None:
    """Show how much of STORE is finished. Exits 1 while work is missing."""
    from hermsim.store.opening import open_store
    from hermsim.store.progress import progress

    found = open_store(store)
    state = progress(found).summary()
    seed = found.study.seed
    if as_json:
        # The digits, for readers that would round a large number.
        exact = {"seed_text": str(seed)} if seed != float(seed or 0) else {}
        click.echo(json.dumps(state | {"seed": seed} | exact, indent=2))
    else:
        click.echo(
            f"{'Complete' if state['complete'] else 'Partial'}: {state['tasks_done']:,} of "
            f"{state['tasks']:,} tasks and {state['paths_done']:,} of {state['paths']:,} paths "
            f"are finished, with seed {seed}."
        )
    sys.exit(int(not state["complete"]))


@click.command()
@click.argument("name", required=False)
def studies(name: str | None) -> None:
    """List the ready-made study files, or print the one called NAME."""
    from hermsim.study.examples import examples

    texts = {key: path.read_text("utf-8") for key, path in examples().items()}
    if name is None:
        for key, text in texts.items():
            summary = text.splitlines()[0].removeprefix("# ")
            click.echo(f"{key:24}{summary}")
    elif (key := name.removesuffix(".toml")) in texts:
        click.echo(texts[key], nl=False)
    else:
        from hermsim_core.checks import InputError
        from hermsim_core.support.messages import suggest

        raise InputError(f"{name!r} is not a ready-made study. {suggest(name, texts)}")


COMMANDS = [run, status, studies]

"""Commands that run studies."""

import glob
import json
import sys
from typing import Any

import click
from click.shell_completion import CompletionItem

from hermsim.cli import values
from hermsim.cli.values import number
from hermsim.study.examples import examples


def _complete_study(context: Any, parameter: Any, begun: str) -> list[CompletionItem]:
    """The ready-made studies and the study files that begin so, or else any file."""
    files = glob.glob(f"{glob.escape(begun)}*.toml")
    ready_made = [name for name in examples() if name.startswith(begun)]
    if not ready_made:
        return [CompletionItem(begun, type="file")]
    return [CompletionItem(name) for name in [*sorted(files), *ready_made]]


def _measures() -> list[str]:
    from hermsim.analysis.description import MEASURES

    return [f"{measure}=" for measure in MEASURES]


@click.command()
@click.argument("study", shell_complete=_complete_study)
@click.option("--store", required=True, metavar="PATH_OR_URL", help="Where the results go.")
@number("--replicates", help="Replicates at each point, in place of the study's own number.")
@click.option(
    "--until",
    multiple=True,
    metavar="NAME=TARGET",
    help="Add replicates, up to that number, until every Monte Carlo error of this measure is "
    "below the target, as in rejection_rate=0.005. It can be repeated.",
    shell_complete=values.completing(_measures),
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="If the store holds another study or other code, replace it, and keep what still matches.",
)
@number("--workers", help="Local worker processes; by default as many as the work is worth.")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler, or scheduler file.")
@click.option(
    "--cluster",
    metavar="FILE",
    help="Get workers from the job queue, Dask Gateway or MPI launch that FILE describes.",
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
@click.option("--progress/--no-progress", default=True, help="Whether to say how far the run is.")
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
def run(
    study: str, store: str, replicates: Any, until: tuple[str, ...], dry_run: bool, **options: Any
) -> None:
    """Compute what a store lacks of STUDY: a file, or the name of a ready-made one."""
    from hermsim.running.runner import as_study, reported
    from hermsim.running.startup import import_libraries

    with reported(options["progress"] and not dry_run) as reporter:
        import_libraries()
        from hermsim.running.execution import Execution
        from hermsim.running.preparation import Options, PreparedRun

        chosen = as_study(study).replace(replicates=replicates)
        checked = Options(until=values.targets(until), **options)
        prepared = PreparedRun(chosen, store, checked, dry_run)
        if dry_run:
            for key, value in prepared.describe().items():
                click.echo(f"{key + ':':17}{value}")
            for note in [*prepared.not_reused_notes(), *prepared.overwrite_notes()]:
                click.echo(note, err=True)
            return
        execution = Execution(prepared, reporter)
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
@click.argument("name", required=False, shell_complete=values.completing(examples))
def studies(name: str | None) -> None:
    """List the ready-made study files, or print the one called NAME."""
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

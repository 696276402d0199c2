"""Commands on studies and stores."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from hermsim.cli import values
from hermsim.cli.values import number

_LISTED = 20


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
@click.option("--dry-run", is_flag=True, help="Print the size of the run, and write nothing.")
def run(study: str, store: str, dry_run: bool, **options: Any) -> None:
    """Compute what a store lacks of the STUDY file."""
    from hermsim.running.runner import Options, Run
    from hermsim.study.study import Study

    job = Run(Study.from_toml(study), store, Options(**options))
    if dry_run:
        click.echo("\n".join(f"{key + ':':17}{value}" for key, value in job.describe().items()))
        return
    job.execute()
    click.echo(job.farewell())


@click.command()
@click.argument("store")
@values.as_json
def status(store: str, as_json: bool) -> None:
    """Show how much of STORE is finished. Exits 1 while work is missing."""
    from hermsim.store.progress import progress
    from hermsim.store.store import open_store

    found = open_store(store)
    state = progress(found).summary()
    text = (
        f"{'Complete' if state['complete'] else 'Partial'}: {state['tasks_done']:,} of "
        f"{state['tasks']:,} tasks and {state['paths_done']:,} of {state['paths']:,} paths are "
        f"finished, with seed {found.study.seed}."
    )
    click.echo(json.dumps(state | {"seed": found.study.seed}, indent=2) if as_json else text)
    sys.exit(int(not state["complete"]))


def _repair(store: Any, findings: Any, study_file: str | None, workers: Any) -> None:
    from hermsim.running.runner import Options, Run
    from hermsim.store import integrity
    from hermsim.study.study import Study

    own = [entry.label for entry in store.study._record.estimators if not entry.built_in]
    if own and not study_file:
        integrity.clear(store, findings)
        click.echo(
            f"The store has the estimator {own[0]!r}, and code that a store names is never "
            "imported. Damaged chunks are now marked as unfinished: run the study again, or add "
            "--study FILE.",
            err=True,
        )
        return
    study = Study.from_toml(study_file) if study_file else store.study
    job = Run(study, store.location.address, Options(workers=workers))
    integrity.clear(store, findings)
    job.execute()


def _verdict(summary: dict[str, Any]) -> str:
    lines = []
    for kind in ("damaged", "missing"):
        lines += [f"{kind}: {key}" for key in summary[kind][:_LISTED]]
        lines += [f"{kind}: {more:,} more"] if (more := len(summary[kind]) - _LISTED) > 0 else []
    lines += [f"unfinished: {count:,} tasks"] if (count := summary["tasks_unfinished"]) else []
    return "\n".join(lines)


@click.command()
@click.argument("store")
@click.option("--repair", is_flag=True, help="Compute again what is damaged or missing.")
@click.option(
    "--study", metavar="FILE", help="For --repair, if the study has estimators of your own."
)
@number("--workers", help="Local worker processes for --repair.")
@values.as_json
def verify(store: str, repair: bool, study: str | None, workers: Any, as_json: bool) -> None:
    """Read all of STORE. Exits 1 if a chunk is damaged or missing."""
    from hermsim.store import integrity
    from hermsim.store.store import open_store

    findings = integrity.verify(found := open_store(store))
    summary = findings.summary()
    if repair and not summary["ok"]:
        click.echo(f"{_verdict(summary)}\nRepairing.", err=True)
        _repair(found, findings, study, workers)
        before = {key: summary[key] for key in ("damaged", "missing", "tasks_unfinished")}
        summary = integrity.verify(open_store(store)).summary() | {"before_repair": before}
    sound, unsound = (
        "The store is complete and intact.",
        f"{_verdict(summary)}\nAdd --repair to mend it.",
    )
    click.echo(json.dumps(summary, indent=2) if as_json else sound if summary["ok"] else unsound)
    sys.exit(int(not summary["ok"]))


@click.command()
@click.argument("store")
@click.option(
    "-o",
    "--output",
    type=Path,
    default="report.html",
    show_default=True,
    metavar="FILE",
    help="The page. An earlier report is replaced.",
)
@values.force
def report(store: str, output: Path, force: bool) -> None:
    """Write one self-contained HTML page about STORE."""
    from hermsim.report import SIGNATURE, render
    from hermsim.store.store import open_store

    found = open_store(store)
    if output.is_file():
        with output.open("rb") as old:
            force |= SIGNATURE.encode() in old.read(512)
    with values.writing(output, (".html", ".htm"), force) as file:
        file.write_text(render(found), "utf-8", "replace")
    click.echo(f"The report is in {output}")


@click.command()
@click.argument("name", required=False)
def studies(name: str | None) -> None:
    """List the ready-made study files, or print the one called NAME."""
    from hermsim.study.examples import examples

    texts = {key: path.read_text("utf-8") for key, path in examples().items()}
    if name is None:
        for key, text in texts.items():
            click.echo(f"{key:24}{text.splitlines()[0].removeprefix('# ')}")
    elif (key := name.removesuffix(".toml")) in texts:
        click.echo(texts[key], nl=False)
    else:
        from hermsim_core.checks import InputError
        from hermsim_core.support.messages import suggest

        raise InputError(f"{name!r} is not a ready-made study. {suggest(name, texts)}")


COMMANDS = [run, status, verify, report, studies]

"""The command that finds damage in a store, and mends it."""

import json
import sys
from typing import Any

import click

from hermsim.cli import values
from hermsim.cli.values import number
from hermsim.errors import StoreError

# The most files that are named for each kind of damage. `--json` lists them all.
_MOST_LISTED = 20
_ROOT_IS_DAMAGED = {"ok": False, "damaged": ["zarr.json"], "missing": [], "tasks_unfinished": None}


def _list_of_faults(summary: dict[str, Any]) -> str:
    lines: list[str] = []
    for kind in ("damaged", "missing"):
        lines.extend(f"{kind}: {key}" for key in summary[kind][:_MOST_LISTED])
        if len(summary[kind]) > _MOST_LISTED:
            lines.append(f"{kind}: {len(summary[kind]) - _MOST_LISTED:,} more")
    if summary["tasks_unfinished"]:
        lines.append(f"unfinished: {summary['tasks_unfinished']:,} tasks")
    return "\n".join(lines)


def _root_damage(place: str) -> StoreError | None:
    """The error to report if the store's root file is damaged, or else None."""
    from hermsim.store.location import Location
    from hermsim.store.opening import DamagedRoot, NewerFormat, find_store, spare_attributes
    from hermsim.store.schema import DONE, ROOT

    location = Location.parse(place)
    try:
        find_store(location)
    except DamagedRoot as error:
        return error
    except NewerFormat:
        # One flipped bit makes a newer version too. A newer hermsim would say so in both files.
        is_format_1 = b'"attributes": {}' in (location.get(f"{DONE}/{ROOT}") or b"")
        if is_format_1 or spare_attributes(location):
            return DamagedRoot(location)
        raise
    return None


def _repair(place: str, findings: Any, study: Any, workers: Any) -> None:
    """Clear the damage, and run the study again."""
    from hermsim.running.execution import Execution
    from hermsim.running.preparation import Options, PreparedRun
    from hermsim.store import integrity
    from hermsim.store.opening import open_store

    store = open_store(place)
    if study is None and store.study.code:
        integrity.clear(store, findings)
        click.echo(
            f"The store has {next(iter(store.study.code))}, and code that a store names is never "
            "imported. Damaged chunks are now marked as unfinished: run the study again, or add "
            "--study FILE.",
            err=True,
        )
        return
    if study is not None:
        # The store may have been extended since the file was written.
        study = study.replace(replicates=max(study.replicates, store.study.replicates))
    # This refuses another study before anything is cleared.
    prepared = PreparedRun(study or store.study, place, Options(workers=workers))
    integrity.clear(store, findings)
    Execution(prepared).run()


def _rebuild(place: str, study: Any, workers: Any) -> None:
    """Write the store's root file again."""
    from hermsim.running.rebuilding import rebuild_root
    from hermsim.running.runner import run
    from hermsim.store.location import Location
    from hermsim.store.opening import find_store

    location = Location.parse(place)
    rebuild_root(location, study)
    if find_store(location) is None:  # the run had claimed the place, and written no store yet
        run(study, place, workers=workers, progress=False)


@click.command()
@click.argument("store")
@click.option("--repair", is_flag=True, help="Compute again what is damaged or missing.")
@click.option(
    "--study",
    metavar="FILE",
    help="For --repair, if the study has code of your own or the root file is damaged.",
)
@number("--workers", help="Local worker processes for --repair.")
@values.as_json
def verify(store: str, repair: bool, study: str | None, workers: Any, as_json: bool) -> None:
    """Read all of STORE. Exits 1 if anything in it is damaged or missing."""
    from hermsim.store import integrity
    from hermsim.store.opening import open_store
    from hermsim.study.study import Study

    given = Study.from_toml(study) if study and repair else None
    before: dict[str, Any] | None = None  # what was wrong before the repair
    damage = _root_damage(store)
    if damage and not repair:
        if as_json:
            click.echo(json.dumps(_ROOT_IS_DAMAGED, indent=2))
        raise damage
    if damage:
        before = dict(_ROOT_IS_DAMAGED)
        click.echo(f"{_list_of_faults(before)}\nRebuilding it.", err=True)
        _rebuild(store, given, workers)

    findings = integrity.verify(open_store(store))
    summary = findings.summary()
    if repair and not summary["ok"]:
        click.echo(f"{_list_of_faults(summary)}\nRepairing.", err=True)
        _repair(store, findings, given, workers)
        damaged_root = before["damaged"] if before else []
        before = summary | {"damaged": damaged_root + summary["damaged"]}
        summary = integrity.verify(open_store(store)).summary()
    if before:
        summary["before_repair"] = {key: value for key, value in before.items() if key != "ok"}

    if as_json:
        click.echo(json.dumps(summary, indent=2))
    elif summary["ok"]:
        click.echo("The store is complete and intact.")
    else:
        click.echo(f"{_list_of_faults(summary)}\nAdd --repair to mend it.")
    sys.exit(int(not summary["ok"]))


COMMANDS = [verify]

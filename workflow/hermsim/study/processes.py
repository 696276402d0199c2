"""The `[process]` table of a study, or several of them."""

from typing import Any

from hermsim.study.sweep import Sweep, each_table, expand, joined, swept
from hermsim.study.tables import HOMES, as_list, reject_decimal_commas, table
from hermsim_core.checks import InputError
from hermsim_core.processes import GeneralizedHermite, Hermite, Process
from hermsim_core.support.registry import options_of

_KEYS = ("order", "hurst", "h", "normalize")


def _table_of(process: Hermite | GeneralizedHermite) -> dict[str, Any]:
    """A store holds a process as its parameters, so a subclass may not change what they mean."""
    parent = Hermite if isinstance(process, Hermite) else GeneralizedHermite
    for kind in type(process).__mro__[: type(process).__mro__.index(parent)]:
        for name in vars(kind):
            if hasattr(parent, name) and not name.startswith("__"):
                raise InputError(
                    f"The process {kind.__name__} overrides {name}, which a store cannot record. "
                    f"Give a plain {parent.__name__}, with a method or a transform of your own."
                )
    return options_of(process)


def _one_table(given: Any) -> Sweep:
    if isinstance(given, Hermite | GeneralizedHermite):
        given = _table_of(given)
    options = table("[process]", given, _KEYS, HOMES)
    named = [key for key in ("order", "hurst", "h") if key in options]
    if named not in (["order", "hurst"], ["h"]):
        raise InputError(
            f"The process has {' and '.join(named) or 'no parameters'}. Give order and hurst, or h "
            "in place of both."
        )
    lists = swept(options, _KEYS)
    reject_decimal_commas("hurst", lists.get("hurst", []))
    if "h" not in options:
        return expand(Hermite, options_of, options, lists)

    entries = lists.get("h", [])
    for row in [entries, *filter(None, map(as_list, entries))]:
        reject_decimal_commas("h", row)
    # One process has a list as its h, so only a list of lists is a sweep.
    if entries and as_list(entries[0]) is None:
        del lists["h"]
    return expand(GeneralizedHermite, options_of, options, lists)


def _label(process: Process) -> str:
    options = options_of(process)
    if process.normalize:
        del options["normalize"]
    return ", ".join(f"{key}={value}" for key, value in options.items())


def process_sweep(given: Any) -> Sweep:
    """One table, or a list of them that makes a `process` dimension."""
    tables = as_list(given)
    if tables is None:
        return _one_table(given)
    sweeps = each_table("process", tables, _one_table)
    labels = [_label(process) for sweep in sweeps for process in sweep.values]
    return joined("process", labels, sweeps)

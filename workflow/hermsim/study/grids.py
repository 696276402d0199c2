"""The `[grid]` of a study: one grid, or one for each combination of its lists."""

from typing import Any

from hermsim.study.sweep import Sweep, expand, swept
from hermsim.study.tables import HOMES, reject_decimal_commas, table
from hermsim_core.checks import InputError
from hermsim_core.grid import Grid, grid_from, two_of_three

# Swept dimensions have this order, so that moving a line of the file changes nothing.
GRID_KEYS = ("steps", "t_max", "dt")


def grid_sweep(given: Any) -> Sweep:
    """The grids of a study. The sweep's `spec` has two of the three keys."""
    options = table("[grid]", {} if given is None else given, GRID_KEYS, HOMES)
    for key, value in options.items():
        if value is None:
            raise InputError(f"{key} = None is not a number. Give one, or leave the key out.")
    lists = swept(options, GRID_KEYS)
    if not lists:
        # However one grid is given, it is described alike, and so it continues the same store.
        grid = grid_from(**options)
        return Sweep({}, [grid], {"steps": grid.steps, "t_max": grid.t_max})

    for key, entries in lists.items():
        reject_decimal_commas(key, entries)
        if any(entry is None for entry in entries):
            raise InputError(f"{key} has the entry None, which is not a number. Remove it.")
    pairs = expand(two_of_three, dict, options, lists)
    grids = [grid_from(**pair) for pair in pairs.values]
    if len(set(grids)) < len(grids):
        raise InputError(
            f"dt = {pairs.spec['dt']} has values that differ only by rounding, and so give the "
            "same grid. List each once."
        )
    return Sweep(pairs.dims, grids, pairs.spec)


def grid_number(grid: Grid, key: str) -> float:
    """A grid's `steps`, `t_max` or `dt`, as a label that a user can select by."""
    if key == "dt":
        # This is 0.1 for three steps up to 0.3, where plain division gives 0.09999999999999999.
        return float(grid.times(1, 2)[0])
    return grid.steps if key == "steps" else grid.t_max

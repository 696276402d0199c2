"""Keeping our names apart from the names of a user's parameters and dimensions.

In a Dataset, variables and dimensions share one set of names, and a variable that has the name of
a dimension is silently taken for its labels. So the analysis holds its working arrays in plain
dictionaries, and they meet the user's names only in `as_dataset`, once the figures are known.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeVar

import xarray as xr

Arrays = dict[str, xr.DataArray]
Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def names_in(*arrays: xr.DataArray | xr.Dataset) -> list[Hashable]:
    """The names of the dimensions and coordinates of these arrays, each once."""
    names = [name for array in arrays for name in (*array.dims, *array.coords)]
    return list(dict.fromkeys(names))


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    """The name, with `model_` before it as often as it takes to be new."""
    while name in taken:
        name = f"model_{name}"
    return name


def new_names(theirs: Iterable[Hashable], ours: Iterable[Hashable]) -> dict[Hashable, str]:
    """A new name for each of the user's names that is also one of ours.

    A swept `rate` becomes `model_rate` in a table that has a `rate` of its own.
    """
    their_names = set(theirs)
    our_names = set(ours)
    taken = their_names | our_names
    renamed: dict[Hashable, str] = {}
    for name in sorted(their_names & our_names, key=str):
        renamed[name] = unused_name(str(name), taken)
        taken.add(renamed[name])
    return renamed


def without_clashes(data: Labelled, ours: Iterable[Hashable]) -> Labelled:
    """The data, in which no dimension or coordinate has one of our names."""
    return data.rename(new_names(names_in(data), ours))


def as_dataset(variables: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """Finished figures as a Dataset. A dimension that has the name of a figure is renamed."""
    numbered = as_numbered_dataset(variables)
    # The variables have no names yet, so this renames only dimensions and coordinates.
    renamed = without_clashes(numbered, variables)
    named = renamed.rename(dict(enumerate(variables)))
    # `drop_attrs` would align all the variables again for each of them.
    for variable in named.variables.values():
        variable.attrs = {}
    return named


def as_numbered_dataset(arrays: Mapping[str, xr.DataArray]) -> xr.Dataset:
    """The arrays under the numbers 0, 1, 2 and so on, which no parameter can have as its name."""
    return xr.Dataset(dict(enumerate(arrays.values())))


def computed(arrays: Mapping[str, xr.DataArray]) -> Arrays:
    """Load lazy arrays together, so that the chunks which they share are read only once."""
    loaded = as_numbered_dataset(arrays).compute()
    return {name: loaded[number] for number, name in enumerate(arrays)}

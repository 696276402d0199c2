"""What a study sweeps and records, for people: as a short table, and in sentences."""

import html
import math
from collections.abc import Sequence
from typing import Any, Protocol

from hermsim.study.grids import GRID_KEYS, grid_number
from hermsim.study.parts import Deferred, default_options
from hermsim.study.record import Record
from hermsim.study.sweep import Sweep
from hermsim_core.functions.code import Code
from hermsim_core.support.registry import Part

# A longer list is shown by its first three entries and its last.
_MOST_SHOWN = 8


class Designed(Protocol):
    """What is needed here of a `Study`, which imports this module to display itself."""

    title: str
    seed: int | None
    replicates: int
    independent: bool
    processes: Sweep
    grids: Sweep
    methods: Sweep
    models: Sweep
    record: Record


def _value_text(value: Any) -> str:
    if isinstance(value, Code):
        return value.short
    if isinstance(value, Part | Deferred):
        return value.name
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value_text, value))}]"
    if isinstance(value, float):
        return f"{value:.12g}"  # enough to tell labels apart, and too few to show rounding
    return str(value)


def _listed(values: Sequence[Any], last_separator: str = ", ") -> str:
    """Values as one text, which is cut short if there are many."""
    texts = list(map(_value_text, values))
    # Commas could not separate labels that have commas of their own.
    separator = "; " if any("," in text for text in texts) else ", "
    if len(texts) > _MOST_SHOWN:
        return f"{separator.join([*texts[:3], '...', texts[-1]])} ({len(texts):,} values)"
    if len(texts) == 1 or separator == "; ":
        return separator.join(texts)
    return separator.join(texts[:-1]) + last_separator + texts[-1]


def _part_text(role: str, part: Any, swept: Sequence[str]) -> str:
    """The name of a part, with the options that are neither swept nor at their defaults."""
    defaults = default_options(role, part)
    shown: list[str] = []
    for key, value in part.options.items():
        if key in swept or (key in defaults and value == defaults[key]):
            continue
        if isinstance(value, tuple) and value and isinstance(value[0], Part | Deferred):
            shown.extend(_part_text(role, inner, swept) for inner in value)  # a chain's models
        else:
            shown.append(f"{key}={_value_text(value)}")
    return f"{part.name}({', '.join(shown)})" if shown else str(part.name)


def _sweeps(study: Designed) -> dict[str, Sweep]:
    return {
        "process": study.processes,
        "grid": study.grids,
        "method": study.methods,
        "model": study.models,
    }


def _fixed(study: Designed) -> dict[str, str]:
    """What all points share of the process, the grid, the method and the model."""
    fixed = {}
    for role, sweep in _sweeps(study).items():
        if role == "grid":
            keys = [key for key in sweep.spec if key not in sweep.dims] if sweep.dims else GRID_KEYS
            numbers = {
                key: sweep.spec.get(key) or grid_number(sweep.values[0], key) for key in keys
            }
            fixed[role] = ", ".join(f"{key} = {_value_text(numbers[key])}" for key in keys)
        elif isinstance(sweep.spec, dict):  # several tables make a dimension, and share nothing
            fixed[role] = _part_text(role, sweep.values[0], list(sweep.dims))
    return {role: text for role, text in fixed.items() if text}


def _swept(study: Designed) -> dict[str, list[Any]]:
    return {dim: labels for sweep in _sweeps(study).values() for dim, labels in sweep.dims.items()}


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _size_text(study: Designed) -> str:
    points = math.prod(len(sweep.values) for sweep in _sweeps(study).values())
    replicates = _counted(study.replicates, "replicate")
    return replicates if points == 1 else f"{replicates} at each of {points:,} points"


def _has_several_points(study: Designed) -> bool:
    return any(len(labels) > 1 for labels in _swept(study).values())


def _labels_by_role(record: Record) -> dict[str, list[str]]:
    """The labels of the estimators, and those of the statistics with their truths."""
    statistics = [
        entry.label if entry.truth is None else f"{entry.label} (truth: {_value_text(entry.truth)})"
        for entry in record.statistics
    ]
    both = {"estimator": [entry.label for entry in record.estimators], "statistic": statistics}
    return {role: labels for role, labels in both.items() if labels}


def _has_own_sizes(study: Designed) -> bool:
    """Whether anything is computed on less than the whole path."""
    return study.record.sizes not in ((), (study.grids.values[0].steps,))


def design_rows(study: Designed) -> list[tuple[str, str]]:
    """The design as rows of a name and a text. Neither is escaped."""
    rows = list(_fixed(study).items())
    rows += [(f"swept {dim}", _listed(labels)) for dim, labels in _swept(study).items()]
    rows += [(f"{role}s", _listed(each)) for role, each in _labels_by_role(study.record).items()]
    if _has_own_sizes(study):
        rows.append(("sizes", _listed(study.record.sizes)))
    rows.append(("paths", "kept" if study.record.paths else "not kept"))
    rows.append(("in all", _size_text(study)))
    if _has_several_points(study):
        noise = "independent at each point" if study.independent else "shared by the points"
        rows.append(("noise", noise))
    rows.append(("seed", "drawn when the study is run" if study.seed is None else str(study.seed)))
    return rows


def design_in_words(study: Designed) -> str:
    """The design as a paragraph of plain text, which is not escaped."""
    seed = "" if study.seed is None else f", from the seed {study.seed}"
    sentences = [f"The study has {_size_text(study)}{seed}."]
    for role, text in _fixed(study).items():
        sentences.append(f"The {role} {'has' if role == 'grid' else 'is'} {text}.")
    sweeps = [f"{dim} over {_listed(labels, ' and ')}" for dim, labels in _swept(study).items()]
    if sweeps:
        sentences.append(f"The study sweeps {'; '.join(sweeps)}.")
    if _has_several_points(study) and study.independent:
        sentences.append("Each point has noise of its own, so the points are independent.")
    elif _has_several_points(study):
        sentences.append("The points share their noise, so their results are dependent.")
    for role, labels in _labels_by_role(study.record).items():
        noun = role if len(labels) == 1 else f"{role}s"
        sentences.append(f"The study records the {noun} {_listed(labels, ' and ')}.")
    if _has_own_sizes(study):
        sizes = _listed(study.record.sizes, " and ")
        sentences.append(f"Each is computed on the first {sizes} steps of a path.")
    sentences.append("The paths are kept." if study.record.paths else "The paths are not kept.")
    return " ".join(sentences)


def _heading(study: Designed) -> str:
    return f"Study: {study.title}" if study.title else "Study"


def design_text(study: Designed) -> str:
    """The design as a table of plain text."""
    rows = design_rows(study)
    width = max(len(name) for name, _ in rows)
    return "\n".join([_heading(study), *(f"  {name:<{width}}  {text}" for name, text in rows)])


def design_html(study: Designed) -> str:
    """The design as an HTML table."""
    # Notebooks align cells to the right, and some pages give them no padding.
    left = 'style="text-align: left; padding: 0.2em 1em 0.2em 0"'
    lines = ["<table>", f"<caption {left}><b>{html.escape(_heading(study))}</b></caption>"]
    for name, text in design_rows(study):
        cells = f"<th {left}>{html.escape(name)}</th><td {left}>{html.escape(text)}</td>"
        lines.append(f"<tr>{cells}</tr>")
    return "\n".join([*lines, "</table>"])

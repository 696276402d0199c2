"""The report on a study: its design, and a section for each kind of result that it holds.

The results may be a part of the study's, or be joined with others. Every figure is computed from
the results as they are given, and the design says how they differ from the study.
"""

import json
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hermsim.analysis.convergence import has_levels
from hermsim.analysis.points import UNSWEPT_DIMS, loaded_if_small, study_of
from hermsim.reports.accuracy import accuracy_cautions, accuracy_section
from hermsim.reports.page import Report, Section
from hermsim.reports.paths import convergence_section, law_sections, paths_section
from hermsim.reports.statistics import statistics_sections
from hermsim.study.design import design_in_words
from hermsim.study.study import Study
from hermsim.tables.entries import label_text
from hermsim_core.checks import HermsimWarning, InputError
from hermsim_core.processes import is_hermite

# The variables that lie along each dimension that is not swept.
_ALONG = {
    "replicate": ("path", "estimate", "statistic", "finished", "blown_up"),
    "time": ("path",),
    "estimator": ("estimate",),
    "quantity": ("statistic", "truth"),
    "size": ("estimate", "statistic"),
}
# A selection of more labels than this is only counted.
_MOST_LISTED = 8


def _with_selected_dims(results: xr.Dataset) -> xr.Dataset:
    """The results, in which a dimension that is not swept and was selected away has length 1."""
    for dim, names in _ALONG.items():
        if dim in results.coords and dim not in results.dims:
            label = results[dim].to_numpy().reshape(1)
            results = results.drop_vars(dim)
            present = [name for name in names if name in results.data_vars]
            own = {name: results[name].expand_dims({dim: label}, axis=-1) for name in present}
            results = results.assign(own)
    return results


def _labels(results: xr.Dataset, dim: str) -> list[Any]:
    labels: list[Any] = np.atleast_1d(results[dim]).tolist()
    return labels


def _is_joined(results: xr.Dataset, study: Study) -> bool:
    """Whether the results have anything that the study does not, and so cannot be a part of it."""
    if not set(results.dims) <= {*study.dims, *UNSWEPT_DIMS}:
        return True
    if any(not index.is_unique for index in results.indexes.values()):
        return True
    if "replicate" in results.indexes and results.indexes["replicate"].max() >= study.replicates:
        return True
    expected = _expected_labels(study)
    return any(
        not set(_labels(results, dim)) <= set(expected[dim])
        for dim in expected
        if dim in results.coords
    )


def _expected_labels(study: Study) -> dict[str, list[Any]]:
    """The labels that the whole study has, along each dimension but `replicate` and `time`."""
    record = study.record
    labels = study.dims | {
        "estimator": [entry.label for entry in record.estimators],
        "quantity": [quantity.label for quantity in study.quantities],
    }
    if (record.estimators or record.statistics) and not study.grids.dims:
        labels["size"] = list(record.sizes)
    return {dim: own for dim, own in labels.items() if own}


def _selections(results: xr.Dataset, study: Study) -> list[str]:
    """Words for each way in which the results are only a part of the study's."""
    kept = {
        "path": study.record.paths,
        "estimate": study.record.estimators,
        "statistic": study.record.statistics,
    }
    found = [f"no {name}s" for name in kept if kept[name] and name not in results.data_vars]

    def is_needed(dim: str) -> bool:
        return any(name in results.data_vars for name in _ALONG.get(dim, kept))

    for dim, every in _expected_labels(study).items():
        if not is_needed(dim) or len(every) == 1:
            continue
        if dim not in results.coords:
            found.append(f"{results.sizes.get(dim, 1):,} of the values of {dim}, without labels")
        elif results[dim].size < len(every):
            own = _labels(results, dim)
            listed = f"{dim} = {', '.join(map(label_text, own))}"
            counted = f"{len(own):,} of the {len(every):,} values of {dim}"
            found.append(listed if len(own) <= _MOST_LISTED else counted)
    lengths = {"replicate": study.replicates}
    if "path" in results.data_vars:
        lengths["time"] = study.grid.steps + 1
    for dim, length in lengths.items():
        if results.sizes.get(dim, 1) < length:
            found.append(f"{results.sizes.get(dim, 1):,} of the {length:,} {dim}s")
    return found


def _design_section(results: xr.Dataset, study: Study | None) -> Section:
    if study is None:
        lengths = ", ".join(f"{dim} ({size:,})" for dim, size in results.sizes.items())
        caution = (
            "These results were joined or relabelled, or have lost their attributes. So their "
            "design is not known, and nothing is compared with exact laws. Each part has a report "
            "of its own."
        )
        return Section("Design", f"The dimensions are {lengths}.", cautions=[caution])
    cautions = []
    if selections := _selections(results, study):
        cautions.append(
            f"This report is of a selection from that study: {'; '.join(selections)}. Every "
            "figure below uses the selection alone."
        )
    return Section("Design", design_in_words(study), cautions=cautions)


def _provenance_section(results: xr.Dataset, study: Study) -> Section:
    attrs = results.attrs
    facts = {key: json.dumps(value, ensure_ascii=False) for key, value in study.to_dict().items()}
    facts |= {key: attrs[key] for key in ("format_version", "stream_version") if key in attrs}
    facts |= json.loads(attrs.get("versions", "{}"))
    rows = [{"key": key, "value": str(value)} for key, value in facts.items()]
    return Section("Provenance", "The whole study, and the software that ran it.", [], [rows])


def _sections(results: xr.Dataset, study: Study | None) -> Iterator[Section]:
    """The sections, with the study's answer first and the checks of the simulation last."""
    yield _design_section(results, study)
    if "estimate" in results.data_vars or "statistic" in results.data_vars:
        yield from statistics_sections(results)
    # The exact laws need to know which point is which.
    is_labelled = study is not None and all(dim in results.coords for dim in study.dims)
    if "path" in results.data_vars and "time" in results.dims:
        if study is not None and is_labelled:
            if has_levels(results) and results.sizes["time"] > 1:
                yield convergence_section(results)
            yield from law_sections(results, study)
        yield paths_section(results)
    if study is not None:
        yield _provenance_section(results, study)
        if is_labelled:
            yield from accuracy_section(results, study)


def study_report(results: xr.Dataset, title: str | None) -> Report:
    """The report on what `run` or `open` gives, on a part of it, or on several joined."""
    empty = [dim for dim, size in results.sizes.items() if not size]
    if empty:
        raise InputError(f"These results are empty, as the selection left no {empty[0]}.")
    results = loaded_if_small(_with_selected_dims(results))
    study = study_of(results)
    if study is not None and _is_joined(results, study):
        study = None

    lead = ""
    cautions = []
    if "finished" in results.data_vars:
        # A join fills its holes with NaN.
        paths = int(results["finished"].count())
        done = int((results["finished"] == 1).sum())
        if done == paths:
            lead = f"All {paths:,} paths of these results are finished."
        else:
            cautions.append(
                f"These results are partial: {done:,} of {paths:,} paths are finished. The "
                "figures below use those alone."
            )
    if "blown_up" in results.data_vars and (blown_up := int((results["blown_up"] == 1).sum())):
        cautions.append(f"{blown_up:,} of the model's paths blew up or failed, and are left out.")
    cautions += accuracy_cautions(results)

    # What would be warned of is said in the page.
    with warnings.catch_warnings(action="ignore", category=HermsimWarning):
        sections = list(_sections(results, study))
    default_title = "Simulation study"
    if study is not None:
        is_all_hermite = all(map(is_hermite, study.processes.values))
        default_title = study.title or (
            "Hermite process study" if is_all_hermite else default_title
        )
    return Report(title or default_title, lead, cautions, sections)

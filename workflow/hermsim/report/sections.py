"""What a report says, for whatever its store holds."""

import json
import warnings
from collections.abc import Iterator

import xarray as xr

from hermsim.analysis.rates import has_levels
from hermsim.report import answers, paths
from hermsim.report.page import page
from hermsim.report.parts import Section
from hermsim.store.progress import progress
from hermsim.store.results import dataset
from hermsim.store.store import Store
from hermsim_core.checks import HermsimWarning


def _provenance(store: Store) -> Section:
    tables = store.study.to_dict()
    facts = {key: json.dumps(value, ensure_ascii=False) for key, value in tables.items()}
    facts |= {key: store.attrs[key] for key in ("format_version", "stream_version")}
    facts |= json.loads(store.attrs["versions"])
    rows = [{"key": key, "value": value} for key, value in facts.items()]
    return Section("Provenance", "The study, and the software that created the store.", [], [rows])


def _sections(store: Store, results: xr.Dataset) -> Iterator[Section]:
    study = store.study
    has_model = study.models.spec is not None
    if "path" in results:
        yield paths.paths_section(study, results)
        # The true law is the noise's, and not that of a model which it drives.
        if study.replicates >= paths.FEWEST_FOR_A_LAW and not has_model:
            yield paths.law_section(study, results)
    yield paths.accuracy_section(study, results)
    if has_levels(results):
        yield paths.convergence_section(results)
    if "estimate" in results:
        yield answers.estimators_section(results)
    if "statistic" in results:
        yield from answers.statistics_sections(results)
    yield _provenance(store)


def render(store: Store) -> str:
    """The report on a store, as HTML."""
    state = progress(store)
    results = dataset(store, state)
    counts = state.summary()
    lead = f"All {counts['paths']:,} paths of this study are finished."
    cautions = []
    if not counts["complete"]:
        lead = ""
        cautions.append(
            f"This store is partial: {counts['paths_done']:,} of {counts['paths']:,} paths are "
            "finished. The figures below use those alone."
        )
    # What would be warned of is said in the page.
    quiet = warnings.catch_warnings(action="ignore", category=HermsimWarning)
    with quiet, store.location.reaching("report on"):
        blown_up = int((results["blown_up"] == 1).sum()) if "blown_up" in results else 0
        sections = list(_sections(store, results))
    if blown_up:
        cautions.append(f"{blown_up:,} of the model's paths blew up or failed, and are left out.")
    return page(store.study.title or "Hermite process study", lead, cautions, sections)

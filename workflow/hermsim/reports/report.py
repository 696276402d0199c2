"""`hs.report`, for a study, for a fit and for what `identify` finds."""

import os

import xarray as xr

from hermsim.analysis.identification import is_identification
from hermsim.analysis.points import require_results
from hermsim.reports.fits import fit_report
from hermsim.reports.identification import identification_report
from hermsim.reports.page import Report
from hermsim.reports.studies import study_report
from hermsim.store.opening import open_store
from hermsim.store.progress import progress
from hermsim.store.results import dataset
from hermsim_core.checks import InputError
from hermsim_core.support.messages import show


def report(results: xr.Dataset | str | os.PathLike[str], *, title: str | None = None) -> Report:
    """A report on a study or on one series, to read in a notebook, to print, or to save as a page.

    A study's report opens with its design, its main table and its main plot. It never runs the
    study's code. What would be warned of, such as failed replicates, is said in the report.

    Parameters
    ----------
    results : xarray.Dataset or str or path
        What `run` or `open` gives, the path of a store, or what `fit` or `identify` gives for one
        series. For a part of a study's results, the report says which part it is, and uses that
        part alone.
    title : str, optional
        The heading. By default, the study's title or the name of the series.

    Returns
    -------
    Report
        It displays in a notebook, and prints as text without its pictures. ``to_html()`` gives one
        self-contained page, and ``save(path)`` writes it. That replaces an earlier report, and any
        other file only with ``overwrite=True``.

    Examples
    --------
    >>> record = {"estimators": ["whittle"], "paths": False}
    >>> study = hs.Study(hs.Hermite(1, 0.7), record=record, replicates=20, seed=1)
    >>> report = hs.report(hs.run(study, "results.zarr", shard="0/1", progress=False))
    >>> "The study has 20 replicates" in str(report)
    True
    >>> report.save("report.html")
    """
    if title is not None and not isinstance(title, str):
        raise InputError(f"title = {show(title)} is not text.")
    if isinstance(results, str | os.PathLike):
        store = open_store(results)
        opened = dataset(store, progress(store))
        with store.location.reaching("report on"):
            return study_report(opened, title)
    require_results(results)
    name = results.attrs.get("name")
    if is_identification(results):
        return identification_report(results, title or f"The order of {name or 'a series'}")
    if "increments" in results.attrs:
        return fit_report(results, title or (f"Fit of {name}" if name else "Fit of a series"))
    if not {"path", "estimate", "statistic"} & set(results.data_vars):
        raise InputError(
            "These results hold no paths, estimates or statistics. Give what hs.run, hs.open, "
            "hs.fit or hs.identify gives. For what hs.describe gives, use hs.table."
        )
    return study_report(results, title)

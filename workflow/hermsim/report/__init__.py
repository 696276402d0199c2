"""One self-contained HTML page about a store."""

from importlib import resources

import jinja2

from hermsim._version import __version__
from hermsim.report.sections import sections
from hermsim.store.progress import progress
from hermsim.store.results import dataset
from hermsim.store.store import Store

# How a page shows that it is a report, and may be written over.
SIGNATURE = '<meta name="generator" content="hermsim'


def render(store: Store) -> str:
    state = progress(store)
    results = dataset(store, state)
    template = resources.files(__name__).joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    with store.location.reaching("report on"):
        parts = list(sections(store, results))
    return environment.from_string(template).render(
        title=store.study.title or "Hermite process study",
        version=__version__,
        state=state.summary(),
        sections=parts,
    )

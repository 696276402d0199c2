"""The page that holds a report's sections."""

from collections.abc import Sequence
from importlib import resources

import jinja2

from hermsim._version import __version__
from hermsim.report.parts import Section

# How a page shows that it is a report, and may be written over.
SIGNATURE = '<meta name="generator" content="hermsim'


def page(title: str, lead: str, cautions: Sequence[str], sections: Sequence[Section]) -> str:
    """All text is escaped, so that users' titles and labels stay text."""
    template = resources.files("hermsim.report").joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(template).render(
        title=title, lead=lead, cautions=cautions, version=__version__, sections=sections
    )

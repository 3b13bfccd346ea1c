"""Sections, and the one self-contained HTML page that they make."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from math import isnan
from typing import TYPE_CHECKING

from goce_dask._version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Floats are shown to three digits, integers in full, and anything else as plain text."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    folded: bool = False
    """Whether only the caption shows until it is clicked."""


@dataclass(frozen=True)
class Section:
    """A part of a page. All text is plain, never markup; a blank line starts a paragraph."""

    title: str
    text: str = ""
    figures: Sequence["Figure"] = ()
    tables: Sequence[Table] = ()
    headlines: Mapping[str, str] = field(default_factory=dict)
    """Labels and values, shown in large type."""


def render(sections: Iterable[Section], title: str = "goce-dask report", subtitle: str = "") -> str:
    """An HTML page with no scripts and no references to other files."""
    from jinja2 import Environment

    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"cell": cell, "png": _png}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(sections=list(sections), title=title, subtitle=subtitle, version=__version__)
    return page.encode("utf-8", "backslashreplace").decode()  # file names may hold lone surrogates


def cell(value: object) -> str:
    if isinstance(value, float):
        rounded = float(f"{value:.3g}")
        return "–" if isnan(value) else f"{rounded:,g}"
    return f"{value:,}" if type(value) is int else str(value)


def _png(figure: "Figure") -> str:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi="figure", metadata={"Software": None})
    return base64.b64encode(file.getvalue()).decode()

"""An assessment as one HTML file that needs no server and no network."""

from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from spanwatch.assessment import Assessment
from spanwatch_workers.assessment import figures, tables

_HERE = Path(__file__).parent


def as_page(assessment: Assessment) -> str:
    loader = FileSystemLoader([_HERE, _HERE.parent / "web" / "static"])  # the dashboard's colours and type
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.tests["caution"] = lambda text: isinstance(text, tables.Caution)
    plotly = Markup((files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"))
    return environment.get_template("page.html").render(it=assessment, tables=tables, figures=figures, plotly=plotly)

"""The templates, which escape all text that they are given."""

from functools import cache
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup


@cache
def environment() -> jinja2.Environment:
    found = jinja2.Environment(
        loader=jinja2.PackageLoader("reports"), autoescape=True, trim_blocks=True, auto_reload=False
    )
    found.filters |= {
        "chart": _chart,
        "number": lambda value, digits=2: "n/a" if pd.isna(value) else f"{value:z,.{digits}f}",
        "percent": lambda value, digits=1: "n/a" if pd.isna(value) else f"{value:z.{digits}%}",
    }
    return found


def _chart(figure: Any) -> Markup:
    # Plotly's JSON escapes angle brackets, so no text in it can end the script element.
    data = Markup('<script type="application/json">{}</script>').format(Markup(figure.to_json()))
    box = Markup('<div class="chart" style="height:{}px">{}</div>')
    return box.format(figure.layout.height, data)

"""The templates of the pages, and the filters that they use."""

from base64 import b64encode
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hemap_bringup.report.verdict import centimetres, percent, void_notice
from hemap_estimation.run.export import seen_from


def render(template: str, **values: Any) -> str:
    """Fill in a file of `templates`. All text in `values` is escaped."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    templates = Environment(
        loader=PackageLoader("hemap_bringup.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"percent": percent, "cm": centimetres, "data_url": _data_url}
    templates.filters |= {"seen_from": seen_from, "void_notice": void_notice}
    return templates


def _data_url(data: bytes, image_type: str) -> str:
    return f"data:image/{image_type};base64,{b64encode(data).decode()}"

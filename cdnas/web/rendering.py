"""Pages from templates. Every value is escaped."""

from typing import Any

from aiohttp import web
from jinja2 import Environment, PackageLoader, StrictUndefined

_TEMPLATES = Environment(loader=PackageLoader("cdnas.web"), autoescape=True, undefined=StrictUndefined)
_TEMPLATES.filters["sentence"] = lambda text: f"{text[:1].upper()}{text[1:]}."
_TEMPLATES.filters["thousands"] = "{:,}".format


def page(template: str, status: int = 200, **values: Any) -> web.Response:
    return web.Response(text=_TEMPLATES.get_template(template).render(values), status=status, content_type="text/html")

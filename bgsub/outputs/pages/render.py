"""Fill the HTML templates. Every value is escaped."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from bgsub.options.times import timecode
from bgsub.version import VERSION


@cache
def _templates() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bgsub.outputs.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["timecode"] = timecode
    templates.filters["json_array"] = _json_array
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def _json_array(items: Iterable[str]) -> str:
    """For a script element, of items that are JSON already. Only `<` could end that element."""
    from jinja2.runtime import Markup

    return Markup("[{}]".format(",".join(items).replace("<", "\\u003c")))


def write_page(path: Path, template: str, **values: object) -> None:
    page = _templates().get_template(template).render(version=VERSION, **values)
    path.write_text(page, encoding="utf-8", errors="replace")

"""Fill the HTML templates. Every value is escaped."""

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
    # For a script, of items that are JSON already.
    templates.filters["json_array"] = lambda items: jinja2.utils.htmlsafe_json_dumps(
        items, lambda texts: f"[{','.join(texts)}]"
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def write_page(path: Path, template: str, **values: object) -> None:
    page = _templates().get_template(template).render(version=VERSION, **values)
    path.write_text(page, encoding="utf-8", errors="replace")

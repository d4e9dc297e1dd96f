"""Fill the HTML templates. Every value is escaped."""

from datetime import datetime
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from bgsub.options.times import shown_clock, shown_duration, timecode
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
    templates.filters["duration"] = shown_duration
    templates.filters["clock"] = lambda text: shown_clock(datetime.fromisoformat(text))
    templates.globals["scripts"] = _scripts
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


@cache
def _scripts(*names: str) -> str:
    """Files of the folder `scripts` in one element, since a page must need no others to run."""
    from jinja2.runtime import Markup

    folder = resources.files("bgsub.outputs.pages") / "scripts"
    texts = (folder.joinpath(f"{name}.js").read_text(encoding="utf-8") for name in names)
    return Markup('<script>\n"use strict";\n{}</script>'.format("\n".join(texts)))


def write_page(path: Path, template: str, **values: object) -> None:
    page = _templates().get_template(template).render(version=VERSION, **values)
    path.write_text(page, encoding="utf-8", errors="replace")

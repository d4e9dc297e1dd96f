"""Options from a TOML file."""

import datetime
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bgsub.errors import InputError, SettingsError
from bgsub.options.shapes import parse_shapes, parse_zones
from bgsub.options.text_files import read_text
from bgsub.options.values import unknown


def read_config(path: Path, known: Collection[str]) -> dict[str, object]:
    """The options in a TOML file, which must all be `known`.

    Keys may use - or _. Paths are taken from the file's own folder.
    """
    table = read_toml(path)
    try:
        return options_in(table, known, path.parent)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def read_toml(path: Path) -> dict[str, object]:
    try:
        table = tomllib.loads(read_text(path))
    except InputError as error:
        raise SettingsError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from None
    except (RecursionError, ValueError):  # the second for a number of thousands of digits
        raise SettingsError(
            f"{path}: holds a value that is too deeply nested or too long"
        ) from None
    try:
        repr(table)  # dotted keys can nest too deeply for any message to show
    except RecursionError:
        raise SettingsError(f"{path}: holds a value that is too deeply nested") from None
    return table


def options_in(
    table: Mapping[str, object], known: Collection[str], folder: Path
) -> dict[str, object]:
    options: dict[str, object] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            spelt_alike = [one.replace("_", "-") if "-" in key else one for one in known]
            raise unknown("key", key, spelt_alike)
        if name in options:
            raise SettingsError(f"{key} is given twice")
        options[name] = _resolved(name, value, folder)
    return options


def _resolved(name: str, value: Any, folder: Path) -> Any:
    if isinstance(value, datetime.time):  # TOML reads an unquoted 00:01:30 as a time of day
        return value.isoformat()
    if name in ("max_disk", "max_age") and type(value) in (int, float):
        return str(value)  # it was typed, so it may lack its unit
    if name in ("background", "output") and isinstance(value, str):
        return str(folder / value)
    if name in ("region", "ignore"):
        shapes = parse_shapes(name, value)
        return [str(folder / shape) if isinstance(shape, str) else shape for shape in shapes]
    if name == "zone":
        zones = parse_zones(value)
        return [(zone, str(folder / at) if isinstance(at, str) else at) for zone, at in zones]
    return value

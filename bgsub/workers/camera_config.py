"""The cameras of a TOML file, checked as far as can be without connecting to them."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from bgsub.errors import BgsubError, SettingsError, quoted
from bgsub.media.images import read_image
from bgsub.options.addresses import CameraAddress, is_stream, keep_secret
from bgsub.options.config import options_in, read_toml
from bgsub.options.settings import NAMES, Settings, parse_command, settings_of
from bgsub.pipeline.alerts import check_program
from bgsub.pipeline.plan import without_synopsis
from bgsub.store.folder import name_key
from bgsub.store.manifest import pictures_used

DEFAULTS: dict[str, object] = {
    "live": True,
    "reconnect": "forever",
    "outputs": ("events", "report"),
}
_REFUSED = {
    "overwrite": "every restart would delete the recordings",
    "join": "a camera is one stream",
    "clock": "every restart would begin at that time again",
}
_VARIABLE = re.compile(r"\$(\$?)\{(\w+)\}")
# A name must be one folder's on any system, and no dot lets it pass for a page or a hidden file.
_UNFIT = re.compile(r'[<>:"/\\|?*.\x00-\x1f\x7f-\x9f]|^\s|\s$|^(con|prn|aux|nul|com\d|lpt\d|)$')
LONGEST_NAME = 255  # bytes


class Camera(NamedTuple):
    name: str
    address: str
    settings: Settings
    secrets: tuple[str, ...]  # what the addresses and commands took from the environment


def read_cameras(path: Path) -> list[Camera]:
    """The cameras of a TOML file.

    Top-level keys are defaults for every camera. `${NAME}` is taken from the environment.
    """
    table = read_toml(path)
    tables = table.pop("cameras", None)
    if not (tables and isinstance(tables, dict)):
        raise SettingsError(f"{path}: names no camera; add [cameras.door] with an input")
    secrets = tuple(_secrets_in([table, *tables.values()]))
    keep_secret(secrets)
    cameras: list[Camera] = []
    place = ""
    try:
        defaults = DEFAULTS | _options(table, path.parent)
        if "input" in defaults:
            raise SettingsError("input belongs under a camera, such as [cameras.door]")
        settings_of(defaults)  # so that a wrong default is not blamed on the first camera
        for name, own in tables.items():
            place = f"camera {quoted(name)}: "
            _check_name(name, [camera.name for camera in cameras])
            if not isinstance(own, dict):
                raise SettingsError("must be a table with an input")
            options = defaults | _options(own, path.parent)
            address = _address(name, options.pop("input", None), own.get("input"))
            cameras.append(Camera(name, address, _settings(options), secrets))
    except BgsubError as error:
        raise SettingsError(f"{path}: {place}{error}") from None
    return cameras


def _secrets_in(tables: list[Any]) -> Iterator[str]:
    for table in tables:
        for key in ("input", "on-event", "on_event") if isinstance(table, dict) else ():
            for is_escaped, name in _VARIABLE.findall(str(table.get(key))):
                if not is_escaped:
                    yield os.environ.get(name, "")


def _address(camera: str, expanded: object, written: object) -> CameraAddress:
    if not (isinstance(expanded, str) and is_stream(expanded)) or expanded == "-":
        raise SettingsError("input must be a stream's URL, or a device such as camera:0")
    address = CameraAddress(expanded)
    address.camera = camera
    address.written = _VARIABLE.sub("${}", str(written))
    return address


def _settings(options: dict[str, object]) -> Settings:
    settings = settings_of(options)
    if not settings.live:
        raise SettingsError("live cannot be false")
    check_program(settings)
    without_synopsis("outputs", settings)  # for its error
    for picture in pictures_used(settings):
        read_image(picture)
    return settings


def _check_name(name: str, others: list[str]) -> None:
    if _UNFIT.search(name_key(name)) or len(name.encode()) > LONGEST_NAME:
        raise SettingsError("a name becomes a folder; use letters, digits, spaces, - and _")
    if name_key(name) in map(name_key, others):
        raise SettingsError("another camera's name differs only in its case")


def _options(table: dict[str, object], folder: Path) -> dict[str, object]:
    expanded = {key: _expanded(key.replace("-", "_"), value) for key, value in table.items()}
    options = options_in(expanded, ["input", *NAMES], folder)
    for name, why in _REFUSED.items():
        if options.get(name):
            raise SettingsError(f"{name} cannot be used with watch: {why}")
    command = options.get("on_event")
    if isinstance(command, list) and os.path.dirname(command[0]):
        beside = folder / command[0]
        if beside.exists():
            command[0] = os.path.abspath(beside)
    return options


def _expanded(name: str, value: Any) -> Any:
    if name == "on_event":  # split first, so that a value stays one word whatever it holds
        return [_expanded("", word) for word in parse_command(value)]
    if isinstance(value, list):
        return [_expanded("", one) for one in value]
    if isinstance(value, dict):
        return {key: _expanded("", one) for key, one in value.items()}
    if not isinstance(value, str):
        return value
    return _VARIABLE.sub(lambda found: _value_of(found, is_in_a_url=name == "input"), value)


def _value_of(variable: re.Match[str], is_in_a_url: bool) -> str:
    """An environment variable's value.

    `$${NAME}` stays as `${NAME}`. In a URL's login or query, a value is escaped.
    """
    is_escaped, name = variable.groups()
    if is_escaped:
        return variable[0][1:]
    if name not in os.environ:
        raise SettingsError(f"the environment has no {name}")
    before = variable.string[: variable.start()]
    after = variable.string[variable.end() :]
    is_login = re.search(r"://[^/]*$", before) and re.match(r"[^/]*@", after)
    if is_in_a_url and (is_login or before.endswith("=")):
        return quote(os.environ[name], safe="", errors="surrogateescape")
    return os.environ[name]

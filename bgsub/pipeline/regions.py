"""The page on which regions, ignored areas and zones are drawn."""

import json
import os
from collections.abc import Mapping
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bgsub.errors import InputError, OutputError, reason
from bgsub.options.addresses import is_stream, redact
from bgsub.options.settings import Settings, settings_of, zones
from bgsub.outputs.drawing import data_url, under_heat
from bgsub.outputs.pages.render import write_page
from bgsub.pipeline.analysis.analysis import Analysis, open_source
from bgsub.runtime.machine import frugal_libraries
from bgsub.runtime.progress import silent
from bgsub.runtime.threads import available_cores
from bgsub.scene.geometry import Size, fitted, resample
from bgsub.store.folder import has_sign

SCENE_FRAMES = 50  # frames, spread over the input, from which the scene is learnt
DRAWING_WIDTH = 1280  # at most, of the picture that shapes are drawn on
STREAM_SECONDS = 5
FLOOD_DAMPING = 20  # a frame in which the light jumped has a full mask, and must count for little
SHAPE_KEYS = ("region", "ignore", "zone")
SIGN = "<title>Regions of "


def secret_keys(options: Mapping[str, object]) -> list[str]:
    """The keys of a config file that must stay out of a page, since they may hold a password."""
    return [
        key
        for key, value in options.items()
        if key == "on_event" or (isinstance(value, str) and redact(value) != value)
    ]


def write_regions_page(
    clip: str, path: Path, options: Mapping[str, object], config_name: str
) -> None:
    """Write the page on which shapes are drawn over a clip's scene.

    `options` are those of a config file to start from. Those that are no shapes are kept.
    """
    secrets = secret_keys(options)
    shapes = settings_of({key: options[key] for key in SHAPE_KEYS if key in options})
    if path.exists() and not (path.is_file() and has_sign(path, SIGN)):
        raise OutputError(f"{path}: is in the way, and bgsub did not write it")
    name, size, plate, heat = _survey(clip, bool(options.get("insecure")))
    named = [("region", "", one) for one in shapes.region]
    named += [("ignore", "", one) for one in shapes.ignore]
    named += [("zone", *pair) for pair in zones(shapes).items()]
    data = {
        "size": size,
        "file": config_name,
        "shapes": [{"kind": kind, "name": zone, "shape": shape} for kind, zone, shape in named],
        "others": [
            _reminder(key) if key in secrets else _toml_line(key, value)
            for key, value in options.items()
            if key not in SHAPE_KEYS
        ],
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        pictures = {"plate": data_url(plate), "heat": data_url(under_heat(plate, heat))}
        write_page(
            path,
            "regions.html",
            name=os.path.basename(name) or name,
            data=data,
            secrets=[key.replace("_", "-") for key in secrets],
            **pictures,
        )
    except OSError as error:
        raise OutputError(f"{path}: cannot write there ({reason(error)})") from None


def _survey(clip: str, insecure: bool) -> tuple[str, Size, np.ndarray, np.ndarray]:
    """The input's name and size in a player, its empty scene, and where things were."""
    live = is_stream(clip)
    settings = Settings(
        live=live, end=STREAM_SECONDS if live else None, insecure=insecure, reconnect=0
    )
    with closing(open_source(clip, settings, available_cores())) as source:
        size = fitted(source.size, DRAWING_WIDTH, source.pixel_aspect)
        pictures = source.frames() if live else source.spread_frames(SCENE_FRAMES)
        with closing(pictures):
            step = max(1, round(source.rate * STREAM_SECONDS / SCENE_FRAMES)) if live else 1
            frames = [resample(picture.rgb(), size) for picture in islice(pictures, 0, None, step)]
    if not frames:
        raise InputError(f"{source.name}: no frame can be decoded")
    as_a_clip = Settings(fps=1, camera="fixed")
    with (
        frugal_libraries(),
        closing(Analysis(frames, as_a_clip, True, silent)) as analysis,
    ):
        heat = np.zeros(size[::-1])
        for result in analysis.results:
            covered = result.mask.mean() / 255
            heat += result.mask / (1 + FLOOD_DAMPING * covered) ** 2
        shown = round(source.size[0] * source.pixel_aspect), source.size[1]
        return source.name, shown, analysis.analyser.plate(), heat


def _reminder(key: str) -> str:
    return f"# {key.replace('_', '-')} is left out, since it may hold a key: copy it in by hand"


def _toml_line(key: str, value: Any) -> str:
    """An option as a line of TOML, whose strings, numbers and lists are JSON's too."""
    if isinstance(value, float):
        text = repr(value)  # JSON has no "inf"
    else:
        text = json.dumps(value, ensure_ascii=False, default=str)
    return f"{key.replace('_', '-')} = {text}"

"""Make up what a folder lacks of a report's data, from its other files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bgsub.errors import BgsubError
from bgsub.media.images import read_rgb
from bgsub.options.settings import Settings
from bgsub.outputs.pages.report_page import ResultFiles
from bgsub.outputs.pages.scenery import Heat, draw_background, outline, outlines
from bgsub.pipeline.analysis.areas import watched_area, zone_areas
from bgsub.store.manifest import NAME, Manifest
from bgsub.store.report.data import ACTIVITY, BACKGROUND, ReportData
from bgsub.store.report.old_pages import read_old_page
from bgsub.store.report.recovery import Warn, box_rows, data_if_whole, placed_cards


def restore_data(
    files: ResultFiles, folder: Path, manifest: Manifest, warn: Warn, keeps_events: bool
) -> ReportData:
    """Write it into the draft, with any pictures that the folder does not have yet."""
    stored = data_if_whole(folder, warn)
    data = stored or _with_areas(folder, manifest, warn)
    data = replace(data, events=placed_cards(folder, stored, warn) if keeps_events else ())
    data.write(files.draft)
    for name, picture in read_old_page(folder).pictures.items():
        if not files.find(name):
            (files.draft / name).parent.mkdir(exist_ok=True)
            (files.draft / name).write_bytes(picture)
    if not files.find(BACKGROUND) and (plate := _plate(folder, warn)) is not None:
        shown = draw_background(files.draft / BACKGROUND, plate, manifest.pixel_aspect)
        if not files.find(ACTIVITY) and (folder / "boxes.csv").exists():
            _heat_of_boxes(folder, manifest, warn).draw(files.draft / ACTIVITY, shown)
    return data


def _with_areas(folder: Path, manifest: Manifest, warn: Warn) -> ReportData:
    shapes = {key: manifest.settings.get(key, ()) for key in ("region", "ignore", "zone")}
    picture = str(folder / NAME), (manifest.width, manifest.height), manifest.pixel_aspect
    try:
        settings = Settings(**shapes)
        watched = watched_area(settings, *picture)
        zones = zone_areas(settings, *picture)
    except BgsubError as error:
        warn(str(error), "the report does not draw the regions and zones")
        return ReportData()
    return ReportData(zones=outlines(zones), watched=None if watched is None else outline(watched))


def _plate(folder: Path, warn: Warn) -> np.ndarray | None:
    path = folder / "background.png"
    try:
        return read_rgb(path) if path.exists() else None
    except BgsubError as error:
        warn(str(error), "the report has no background")
        return None


def _heat_of_boxes(folder: Path, manifest: Manifest, warn: Warn) -> Heat:
    heat = Heat((manifest.width, manifest.height))
    for box in box_rows(folder, warn):
        heat.add([box.rectangle], small=None)
    return heat

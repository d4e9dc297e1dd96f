"""Make pages again from stored results: of a folder, a batch, or the cameras of `bgsub watch`."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsub.errors import BgsubError, InputError, unexpected
from bgsub.media.images import read_rgb
from bgsub.options.settings import Settings
from bgsub.outputs.pages import batch
from bgsub.outputs.pages.batch import INDEX_NAME, TABLE_NAME
from bgsub.outputs.pages.report import Heat, draw_background, outline, outlines
from bgsub.outputs.pages.report_page import ReportPage, ResultFiles
from bgsub.outputs.pages.sheets import Catalogue
from bgsub.pipeline.analysis.areas import watched_area, zone_areas
from bgsub.pipeline.stream_folder import end_open_event
from bgsub.runtime.notices import Notices
from bgsub.runtime.stopping import stoppable
from bgsub.store.archive.archive import Archive
from bgsub.store.folder import check_outputs_replaceable, drafted, drafting, place
from bgsub.store.manifest import NAME, Manifest, claim, read_manifest
from bgsub.store.report_data import (
    ACTIVITY,
    BACKGROUND,
    DATA,
    FOLDER,
    PAGE,
    ReportData,
    Warn,
    box_rows,
    data_if_whole,
    placed_cards,
    read_old_page,
)


class Remade(NamedTuple):
    pages: list[Path]  # those to open first
    is_complete: bool


def remake_pages(folder: Path) -> Remade:
    """Make a folder's pages again from what it holds.

    In a folder of folders, one that fails is a warning, and the others are still made.
    """
    if not folder.is_dir():
        problem = "is not a folder" if folder.exists() else "not found"
        raise InputError(f"{folder}: {problem}")
    warnings = Notices()
    if (folder / NAME).exists():
        pages = [_remake_report(folder, warnings)]
    elif (folder / TABLE_NAME).exists():
        pages = [_remake_batch(folder, warnings)]
    elif children := sorted(path.parent for path in folder.glob(f"*/{NAME}")):
        pages = _remake_each(children, warnings)
    else:
        raise InputError(f"{folder}: holds no results of bgsub; it has no {NAME} or {TABLE_NAME}")
    return Remade(pages, is_complete=not warnings)


def _remake_batch(folder: Path, warnings: Notices) -> Path:
    with drafting(folder) as draft:
        batch.make_way_for_index(folder, [INDEX_NAME])
        outcomes = batch.read_outcomes(folder)
        own = {path.name for path in folder.iterdir()}
        done = [folder / one.folder for one in outcomes if one.frames and one.folder in own]
        _remake_each(done, warnings)
        batch.write_index_page(draft, folder, outcomes)
    return folder / INDEX_NAME


def _remake_each(folders: Iterable[Path], warnings: Notices) -> list[Path]:
    pages = []
    for folder in folders:
        try:
            pages.append(_remake_report(folder, warnings))
        except BgsubError as error:
            warnings.add(str(error), "its report is left as it was")
    return pages


def _remake_report(folder: Path, warnings: Notices) -> Path:
    with drafting(folder) as draft:
        manifest = read_manifest(folder)
        if manifest is None:
            raise InputError(f"{folder / NAME}: is damaged, or is not bgsub's")
        has_journal = manifest.is_of_a_stream and manifest.format >= 3
        remake = _remake_in_archive if has_journal else _remake_beside_files
        try:
            remake(ResultFiles(draft, folder), folder, manifest, warnings)
        except BgsubError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
            cause = f"{NAME} or {DATA} is not as bgsub wrote it ({unexpected(error)})"
            raise InputError(f"{folder}: {cause}") from None
    return folder / PAGE


def _remake_in_archive(
    files: ResultFiles, folder: Path, manifest: Manifest, warnings: Notices
) -> None:
    """Make the report of a stream's folder.

    An event that a killed run left open is ended first. Its alert waits for the next run.
    """
    with closing(Archive(folder, files.draft, Settings(), warnings)) as archive:
        with stoppable():
            archive.resume(manifest)
            end_open_event(archive)
        check_outputs_replaceable(folder, [PAGE, FOLDER], manifest)
        page = ReportPage(files)
        data = restore_data(files, folder, manifest, warnings.add, keeps_events=False)
        page.write(manifest, data, Catalogue([], archive.journal))
        with stoppable():
            archive.publish(archive.checkpoint, drafted(files.draft))
            archive.describe(manifest)


def _remake_beside_files(
    files: ResultFiles, folder: Path, manifest: Manifest, warnings: Notices
) -> None:
    """Make the report of a folder that has no journal.

    The page goes last, since an earlier release's may be the only home of its data.
    """
    draft = files.draft
    check_outputs_replaceable(folder, [PAGE, FOLDER], manifest)
    page = ReportPage(files)
    data = restore_data(files, folder, manifest, warnings.add, keeps_events=True)
    page.write(manifest, data, Catalogue(data.events))
    names = sorted(drafted(draft), key=lambda name: name == PAGE)
    claim(folder, {name: (draft / name).stat().st_size for name in names}, draft / ".run")
    with stoppable():
        place(draft / ".run", folder, [NAME])
        place(draft, folder, names)


def restore_data(
    files: ResultFiles, folder: Path, manifest: Manifest, warn: Warn, keeps_events: bool
) -> ReportData:
    """Write the report's data into the draft, with any pictures that the folder lacks."""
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

"""Write report.html from stored data alone. It needs no server and no network."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from bgsub.options.addresses import is_url, public_name
from bgsub.options.values import face_seconds, later_clock
from bgsub.outputs.pages.render import Axis, Interval, write_page
from bgsub.outputs.pages.sheets import Catalogue, Sheet, Sheets, timing_from, with_files
from bgsub.store.manifest import Manifest, Recorded
from bgsub.store.names import sheet_name
from bgsub.store.report_data import ACTIVITY, BACKGROUND, FOLDER, PAGE, ReportData
from bgsub.tracking.verdict import DROPPED

OVERVIEW_STEPS = 600
LINKED_DIGESTS = 12  # the newest of a stream's, which has one for each segment
PLAYABLE = (".mp4", ".m4v", ".mov", ".webm", ".mkv")  # by a browser, if the codec is too
SYNOPSIS_SCRIPT = f"{FOLDER}/synopsis.js"


class ResultFiles(NamedTuple):
    """A result folder as it will be once its draft is published."""

    draft: Path
    kept_in: Path | None  # the folder, unless all its files are being replaced

    def find(self, name: str) -> Path | None:
        paths = (folder / name for folder in self if folder)
        return next((path for path in paths if path.exists()), None)


class ReportPage:
    def __init__(self, files: ResultFiles, keeps_sheets: bool = False):
        self._files = files
        self._sheets = Sheets(files.draft, files.kept_in if keeps_sheets else None)
        (files.draft / FOLDER).mkdir(exist_ok=True)

    def write(self, manifest: Manifest, data: ReportData, catalogue: Catalogue) -> list[str]:
        """Write report.html and what it loads. Returns the files that it wrote into the draft."""
        spans = manifest.spans
        zero = _zero_of(spans)
        names = self._sheets.renew(catalogue, timing_from(zero))
        newest = self._sheets.newest
        sheets = [self._sheets.earlier] if self._sheets.earlier else []
        if newest:
            sheets.append(Sheet.of(newest, timing_from(zero)))
        has_expired_events = manifest.is_of_a_stream and sheets and sheets[0].first > 1
        if has_expired_events:
            spans = _since(spans, catalogue.after(0, 1)[0]["start_seconds"])
        synopsis = self._write_synopsis_script()
        scene = {
            "size": (manifest.width, manifest.height),
            "aspect": manifest.pixel_aspect,
            "background": self._files.find(BACKGROUND) and BACKGROUND,
            "zones": list(data.zones.items()),
            "watched": data.watched,
            "hasSnapshots": bool(self._files.find("snapshots")),
            "hasClips": bool(self._files.find("clips")),
            "input": self._playable_input(manifest),
            "synopsis": synopsis,
            "isLive": manifest.is_of_a_stream,
            "sheets": [
                {"file": sheet_name(one.last), "last": one.last, "days": list(one.days)}
                for one in self._sheets.full
            ],
            **_timeline(spans, sheets, zero, knows_gaps=bool(manifest.recorded)),
        }
        write_page(
            self._files.draft / PAGE,
            "report.html",
            name=_title(manifest.name),
            run=manifest,
            spans=spans,
            count=sum(len(sheet.starts) for sheet in sheets),
            moving=sum(sheet.moving for sheet in sheets),
            events=with_files(newest),
            scene=scene,
            digests=self._digests(catalogue),
            activity=self._files.find(ACTIVITY) and ACTIVITY,
            rejects=data.rejects,
            reasons=DROPPED,
        )
        return [*names, *filter(None, [synopsis]), PAGE]

    def _write_synopsis_script(self) -> str | None:
        """Write the synopsis's objects, which the page loads only when it is played."""
        if not self._files.find("synopsis.mp4"):
            return None
        objects = []
        if path := self._files.find("synopsis.json"):
            with suppress(OSError, ValueError, KeyError, TypeError):  # it still plays without them
                objects = json.loads(path.read_bytes())["objects"]
        text = json.dumps(objects, separators=(",", ":"))
        script = self._files.draft / SYNOPSIS_SCRIPT
        script.write_text(f"takeObjects({text});\n", encoding="ascii")
        return SYNOPSIS_SCRIPT

    def _digests(self, catalogue: Catalogue) -> list[str]:
        if catalogue.journal:
            names = catalogue.journal.last_named("digest", LINKED_DIGESTS)
            names += [path.name for path in self._files.draft.glob("digest*.mp4")]
        else:
            folders = filter(None, self._files)
            names = [path.name for folder in folders for path in folder.glob("digest*.mp4")]
        return sorted(set(names))[-LINKED_DIGESTS:]

    def _playable_input(self, manifest: Manifest) -> str | None:
        """The input to play events from, if there are no clips and its times are theirs."""
        path = Path(manifest.input or "")
        settings = manifest.settings
        is_retimed = settings.get("join") or settings.get("fps")
        if self._files.find("clips") or is_retimed or path.suffix.lower() not in PLAYABLE:
            return None
        with suppress(ValueError):  # on Windows, it may be on another drive
            relative = PurePath(os.path.relpath(path, self._files.draft.parent)).as_posix()
            return f"./{quote(os.fsencode(relative))}" if path.is_file() else None
        return None


def _title(name: str) -> str:
    return public_name(name) if is_url(name) else PurePath(name).name or name


def _zero_of(spans: Sequence[Recorded]) -> float | None:
    """The `face_seconds` at 0 s; None unless all of the recording has a clock."""
    if not (spans and all(span["start_clock"] for span in spans)):
        return None
    return face_seconds(spans[0]["start_clock"]) - spans[0]["start"]


def _since(spans: Sequence[Recorded], seconds: float) -> list[Recorded]:
    """The spans from this time on.

    The time before a stream's oldest event is left out, or it would seem to have been quiet.
    """
    kept = [span for span in spans if span["end"] > seconds]
    if kept and (excess := seconds - kept[0]["start"]) > 0:
        first = kept[0].copy()
        kept[0] = first
        first["start"] = seconds
        first["length"] = max(first["length"] - excess, 0)
        first["start_clock"] = later_clock(first["start_clock"], excess)
    return kept


def _timeline(
    spans: Sequence[Recorded], sheets: Sequence[Sheet], zero: float | None, knows_gaps: bool
) -> dict[str, object]:
    recorded: list[Interval]
    if zero is None:
        recorded = [(span["start"], span["end"]) for span in spans]
    else:
        recorded = [
            (face_seconds(span["start_clock"]), face_seconds(span["end_clock"])) for span in spans
        ]
    counts = Counter[int]()
    busy = []
    for sheet in sheets:
        for number, day in sheet.days.items():
            counts[number] += day.events
            busy.append((day.start, day.end))
    axis = Axis([*(recorded or [(0, 1)]), *busy])
    levels = np.zeros(OVERVIEW_STEPS, int)
    steps = axis.steps(OVERVIEW_STEPS)
    for sheet in sheets:
        levels += np.diff(np.searchsorted(sheet.starts, steps), prepend=0, append=len(sheet.starts))
    return {
        "zero": zero,
        "sections": [section._asdict() for section in axis.sections],
        "recorded": recorded if knows_gaps else None,
        "days": sorted(counts.items()),
        "levels": levels.tolist(),
    }

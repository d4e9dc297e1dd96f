"""The frame rate that a TIFF stack states."""

import math
import re
from typing import Any

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "usec", "\u00b5s", "\u03bcs", "\\u00b5s", "microsecond"), 1e-6),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}
_SCANIMAGE_RATE = re.compile(r"(?:state\.acq\.frameRate|\.scanFrameRate) ?= ?([\d.]+)")


def stated_rate(file: Any) -> float | None:
    """Frames a second, by ImageJ's, OME's or ScanImage's notes. ImageJ's `fps` is only for show."""
    page = file.pages[0]
    try:
        if scanned := _SCANIMAGE_RATE.search(f"{page.description} {page.software}"):
            interval = 1 / float(scanned[1])
        elif file.is_ome:
            interval = _ome_interval(file.ome_metadata)
        else:
            notes = file.imagej_metadata or {}
            interval = notes["finterval"] * _seconds(notes.get("tunit", "s"))
        return 1 / interval if 0 < interval < math.inf else None
    except (LookupError, ValueError, TypeError, ZeroDivisionError):
        return None


def _ome_interval(xml: str) -> float:
    """Its stated step, or else the mean one between its planes."""
    unit = re.search(r'\b(?:TimeIncrement|DeltaT)Unit="(.*?)"', xml)
    scale = _seconds(unit[1] if unit else "s")
    if step := re.search(r'\bTimeIncrement="(.*?)"', xml):
        return scale * float(step[1])
    times: dict[int, float] = {}
    for plane in re.findall(r"<(?:\w+:)?Plane\b[^>]*>", xml):
        facts = dict(re.findall(r'(\w+)="(.*?)"', plane))
        times.setdefault(int(facts["TheT"]), float(facts["DeltaT"]))
    return scale * (times[max(times)] - times[min(times)]) / (max(times) - min(times))


def _seconds(unit: object) -> float:
    name = str(unit).lower()
    return _SECONDS.get(name) or _SECONDS[name.removesuffix("s")]

"""A live model on disk: an .npz of plain arrays, one of which is JSON. Nothing is pickled."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from bgsub.errors import InputError, OutputError, reason
from bgsub.runtime.deletion import delete
from bgsub.scene.light import GAINS, thumbnail
from bgsub.scene.planes import tone
from bgsub.store import durable
from bgsub.tracking import bbox
from bgsub.tracking.tracker import USUAL_INTERVAL
from bgsub.tracking.tracks import Tracks

FORMAT = 3
KIND = "bgsub model"

KEPT_CUES = [0, 1, 3]  # of format 2's noise: luma, chroma and patch, but no longer the slope


def write_model(
    path: Path, facts: dict[str, Any], arrays: dict[str, np.ndarray], compressed: bool = True
) -> None:
    """Save a model's facts and arrays.

    An earlier file at `path` stays until the new one is whole.
    """
    header = json.dumps(
        {"kind": KIND, "format": FORMAT, **facts}, default=lambda number: number.item()
    )
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        try:
            with draft.open("wb") as file:
                save = np.savez_compressed if compressed else np.savez
                save(file, header=np.array(header), **arrays)  # type: ignore[arg-type]
            durable.replace(draft, path)
        finally:
            delete(draft)
    except OSError as error:
        raise OutputError(f"{path}: cannot write the model ({reason(error)})") from None


def read_model(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with path.open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False).items())
        facts = json.loads(str(arrays.pop("header")))
        kind = facts["kind"]
        version = facts["format"]
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    except Exception:  # a damaged archive can fail in many ways
        kind = None
        version = None
    if kind != KIND:
        raise InputError(f"{path}: not a bgsub model, or a damaged one")
    if version not in range(1, FORMAT + 1):
        raise InputError(f"{path}: model format {version} needs a newer bgsub")
    try:
        return facts, upgraded(arrays, version)
    except (KeyError, ValueError, IndexError):
        raise InputError(f"{path}: the model is damaged") from None


def upgraded(arrays: dict[str, np.ndarray], version: int) -> dict[str, np.ndarray]:
    """The arrays of a model of this `version`, in the present format.

    Formats 1 and 2 are converted alike, since the second only added arrays to the first. Raises
    KeyError, IndexError or ValueError if the arrays are damaged.
    """
    if version >= 3 or "plate" not in arrays:
        return arrays
    shape = 4, *arrays["plate"].shape[1:]
    planes = {name: arrays[name].reshape(shape)[KEPT_CUES] for name in ("noise", "energy")}
    tracks = _tracks(arrays) if "trails" in arrays else {}
    return arrays | planes | tracks | {"coefficients": _coefficients(arrays)}


def _tracks(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of the tracks, from a model of format 2.

    That kept the faint things as rows of complex numbers, with places as x + yj.
    """
    time = float(arrays["trail_time"])
    rows = arrays["trails"]
    tracks = Tracks.starting(bbox.corners([row[:4].real for row in rows]), time)
    if len(rows):
        tracks.velocity = np.column_stack([rows[:, 8].real, rows[:, 8].imag]) / USUAL_INTERVAL
        *_, anchored_at, _, path, evidence, sightings, _, is_proven = rows.real.T
        tracks.anchored_at = anchored_at
        tracks.path = path
        tracks.evidence = evidence
        tracks.sightings = sightings
        tracks.is_proven = is_proven
    return tracks.as_arrays() | {"tracker_clock": np.array([time, time, USUAL_INTERVAL, True])}


def _coefficients(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """The last frame's light. Eight terms of the camera's response now follow the first 13."""
    old = arrays["coefficients"]
    if not old.size:
        return old
    new = np.insert(old, 13, np.zeros(8))
    # The gain used to act on what lies above the level of no light. The offset makes up for that.
    levels = tone(thumbnail(arrays["plate"])[0])
    new[GAINS] += levels.unlit * (1 - old[0]) / levels.contrast
    return new

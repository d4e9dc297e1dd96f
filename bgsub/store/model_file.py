"""A live model on disk: an .npz of plain arrays, one of which is JSON. Nothing is pickled."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from bgsub.errors import InputError, OutputError, reason
from bgsub.runtime.deletion import delete
from bgsub.store import durable
from bgsub.store.model_versions import upgraded

FORMAT = 3
KIND = "bgsub model"


def write_model(
    path: Path, facts: dict[str, Any], arrays: dict[str, np.ndarray], compressed: bool = True
) -> None:
    """An earlier file at `path` stays until the new one is whole."""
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

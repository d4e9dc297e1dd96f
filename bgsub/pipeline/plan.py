"""Decide what a run makes, and what becomes of the results that its folder already holds."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from bgsub.errors import OutputError, SettingsError
from bgsub.media.opening import Clip
from bgsub.media.parts import parts_of
from bgsub.options.addresses import is_stream
from bgsub.options.settings import OUTPUT_NAMES, Settings
from bgsub.outputs.base import Output
from bgsub.outputs.pictures import Snapshots
from bgsub.outputs.registry import output_class
from bgsub.runtime.deletion import Warrant
from bgsub.store.archive.adoption import manifest_of_remains
from bgsub.store.archive.retention import check_limit
from bgsub.store.folder import belongs_to, files_named, is_whole, refuse_an_archive
from bgsub.store.manifest import DamagedManifestError, Manifest, fingerprint, read_manifest
from bgsub.store.names import JOURNAL
from bgsub.version import VERSION

Action = Literal[
    "create",  # the folder holds no results, or the user asked to overwrite
    "redo",  # the same command, which was interrupted
    "add",  # the same analysis, with outputs that are missing or damaged
    "continue",  # a stream, after an earlier run on the same one
    "foreign",  # the folder is another stream's
    "conflict",  # the input, the settings or the release differ from the earlier run's
    "nothing",  # all that is asked for is there
]
NO_SYNOPSIS = "a stream has no end, so there is no synopsis; it needs a recording"
_LINKED = {"digest", "synopsis"}  # a report that is there already must come to link them


def input_paths(clip: Clip, settings: Settings) -> list[Path]:
    """The input's files. Empty for a stream, and for frames in memory."""
    if settings.join:
        return parts_of(clip)
    is_path = isinstance(clip, os.PathLike) or (isinstance(clip, str) and not is_stream(clip))
    return [Path(clip)] if is_path else []  # type: ignore[arg-type]


@dataclass(frozen=True)
class Plan:
    action: Action
    earlier: Manifest | None
    outputs: tuple[str, ...]  # to be made now
    settings: Settings  # as run.json will record them, with the outputs that are kept
    other_release: str | None = None  # that made the earlier results, from this input and settings

    @property
    def kinds(self) -> list[type[Output]]:
        kinds = [output_class(name) for name in self.outputs]
        needs_snapshots = "report" in self.outputs or self.settings.on_event
        return [Snapshots, *kinds] if needs_snapshots else kinds

    @property
    def names(self) -> list[str]:
        """The files and folders that it writes."""
        return [name for kind in self.kinds for name in kind.names]

    def keeps(self, file: str) -> bool:
        """Whether one of the earlier run's files stays."""
        return self.action == "add" and not belongs_to(file, self.names)

    @property
    def warrant(self) -> Warrant:
        """The warrant by which the earlier run's files go, unless it `keeps` them."""
        if self.settings.overwrite:
            return Warrant.OVERWRITE
        return Warrant.REDONE if self.action in ("add", "redo") else Warrant.SCRATCH

    def check(self, folder: Path) -> None:
        """Refuse what would delete results unasked."""
        if self.earlier and self.action == "foreign":
            refuse_an_archive(folder, self.earlier)
        if self.earlier and self.action == "continue":
            check_limit(folder, self.earlier, self.settings)
        if self.other_release:
            raise OutputError(
                f"{folder}: already holds results of bgsub {self.other_release}, whose masks and "
                "events differ; choose another folder with -o, or use --overwrite to redo them"
            )
        if self.action == "nothing":
            raise OutputError(
                f"{folder}: already holds these results; use --overwrite to redo them"
            )
        if self.action == "conflict":
            raise OutputError(
                f"{folder}: already holds results of another input or other settings; "
                "choose another folder with -o, or use --overwrite to replace them all"
            )


def without_synopsis(name: str, settings: Settings) -> Settings:
    """The settings for a stream. Beside other outputs it is no error, since "all" asks for it."""
    others = [output for output in settings.outputs if output != "synopsis"]
    if not others:
        raise SettingsError(f"{name}: {NO_SYNOPSIS}")
    return replace(settings, outputs=others)


def plan_for(clip: Clip, folder: Path, settings: Settings) -> Plan:
    if settings.on_event:  # an alert names its event's clip
        settings = replace(settings, outputs=[*settings.outputs, "clips"])
    is_live = isinstance(clip, str) and is_stream(clip)
    earlier = _earlier_run(folder, settings, is_live)
    paths = input_paths(clip, settings)
    wanted = tuple(settings.outputs)
    if not earlier or settings.overwrite:
        return Plan("create", earlier, wanted, settings)
    if earlier.is_of_a_stream:
        is_own = isinstance(clip, str) and is_live and earlier.belongs_to_stream(clip)
        return Plan("continue" if is_own else "foreign", earlier, wanted, settings)
    if not paths or earlier.input != os.path.abspath(paths[0]):
        return Plan("conflict", earlier, wanted, settings)
    made = [name for name in earlier.settings.get("outputs", ()) if name in OUTPUT_NAMES]
    if not made or earlier.fingerprint != fingerprint(paths, replace(settings, outputs=made)):
        return Plan("conflict", earlier, wanted, settings)
    if earlier.interrupted:
        return Plan("redo" if set(made) <= set(wanted) else "conflict", earlier, wanted, settings)
    return _completion(folder, earlier, made, settings)


def _earlier_run(folder: Path, settings: Settings, is_live: bool) -> Manifest | None:
    """The folder's earlier run, by its run.json or else by its other files."""
    is_damaged = False
    try:
        if earlier := read_manifest(folder):
            return earlier
    except DamagedManifestError:
        is_damaged = True
    if (folder / JOURNAL).exists() or (is_damaged and is_live):
        return manifest_of_remains(folder, _files_of(*OUTPUT_NAMES))
    if is_damaged:
        return Manifest(files=list(files_named(folder, _files_of(*settings.outputs))))
    return None


def _completion(folder: Path, earlier: Manifest, made: list[str], settings: Settings) -> Plan:
    """The plan for a folder that has outputs `made` from the same input and settings."""
    wanted = settings.outputs
    whole = {name for name in made if is_whole(folder, earlier, _files_of(name))}
    if settings.annotate in (None, earlier.settings.get("annotate")):
        settings = replace(settings, annotate=earlier.settings.get("annotate"))
    else:
        whole -= {"clips", "digest"}
    missing = tuple(name for name in wanted if name not in whole)
    if "report" in made and "report" not in missing and _LINKED.intersection(missing):
        missing += ("report",)
    settings = replace(settings, outputs=[*made, *wanted])
    release = str(earlier.version)
    if _analyses_alike(release):
        return Plan("add" if missing else "nothing", earlier, missing, settings)
    if missing:  # the outputs of two analyses must not be mixed
        return Plan("conflict", earlier, tuple(settings.outputs), settings, release)
    return Plan("nothing", earlier, (), settings, release)


def _analyses_alike(release: str) -> bool:
    """Whether a release finds what this one does: only its third number may differ."""
    return release.split(".")[:2] == VERSION.split(".")[:2]


def _files_of(*outputs: str) -> tuple[str, ...]:
    names = tuple(name for output in outputs for name in output_class(output).names)
    return names + Snapshots.names if "report" in outputs else names

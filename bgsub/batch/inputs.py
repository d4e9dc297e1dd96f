"""From what the user typed to a list of inputs, each with a folder of its own."""

import glob
import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from bgsub.api import input_stem
from bgsub.errors import InputError
from bgsub.options.addresses import is_stream, is_url
from bgsub.sources.listing import VIDEO_SUFFIXES, is_litter, natural_key
from bgsub.store.folder import name_key, owned_names
from bgsub.store.manifest import manifest_if_readable

INDEX_NAME = "index.html"
TABLE_NAME = "summary.csv"


def expand(words: Sequence[str], recursive: bool, output: Path | None) -> list[str]:
    """Resolve wildcards and, if asked, search folders. Each input is listed once."""
    found: dict[str, str] = {}
    for word in words:
        matches = [word]
        is_literal = is_stream(word) or is_url(word) or os.path.lexists(word)
        if glob.has_magic(word) and not is_literal:
            matches = sorted(
                glob.glob(word, recursive=True), key=lambda one: natural_key(Path(one))
            )
        for match in matches or [word]:  # a pattern that finds nothing fails as a missing file
            searched = recursive and os.path.isdir(match)
            for one in _videos_under(match, output) if searched else [match]:
                found.setdefault(os.path.realpath(one), one)
    if not found:
        raise InputError(f"{', '.join(words)}: no videos found")
    return list(found.values())


def _videos_under(top: str, output: Path | None) -> Iterator[str]:
    """Leaves out what bgsub wrote, or each run would feed on the last."""
    for folder, children, names in os.walk(top, onerror=_refuse):
        here = Path(folder)
        children[:] = sorted(child for child in children if not is_litter(here / child))
        if output:
            children[:] = [c for c in children if (here / c).resolve() != output.resolve()]
        written = set(owned_names(here, manifest_if_readable(here)))
        if any(name.startswith("clips/") for name in written) and "clips" in children:
            children.remove("clips")
        for path in sorted((here / name for name in names if name not in written), key=natural_key):
            if path.suffix.lower() in VIDEO_SUFFIXES and not is_litter(path):
                yield str(path)


def _refuse(error: OSError) -> None:
    raise InputError(f"{error.filename}: {error.strerror}")


def folder_names(inputs: Sequence[str], output: Path) -> list[str]:
    """The input's name, with a tag from its path wherever two would meet, now or across runs."""
    plain = [input_stem(one) for one in inputs]
    uses = Counter(map(name_key, [*plain, INDEX_NAME, TABLE_NAME]))
    names = []
    for given, name in zip(inputs, plain, strict=True):
        path = os.path.abspath(given)
        tagged = f"{name}-{hashlib.sha256(os.fsencode(path)).hexdigest()[:8]}"
        earlier = manifest_if_readable(output / name)
        is_taken = earlier and (earlier.input or earlier.is_of_a_stream)
        is_free = not is_taken and uses[name_key(name)] == 1 and not (output / tagged).exists()
        is_its_own = earlier and earlier.input == path
        names.append(name if is_free or is_its_own else tagged)
    return names

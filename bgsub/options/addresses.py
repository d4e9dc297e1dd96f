"""Names of inputs that are not files, and how to show them without their secrets."""

import hashlib
import re
from collections import deque
from collections.abc import Iterable
from urllib.parse import quote, unquote

URL = re.compile(r"(https?|rtsps?|rtmps?|srt|tcp|udp)://", re.IGNORECASE)
SHORTEST_SECRET = 4  # characters; to hide shorter ones would garble every number and word
_CAMERA = re.compile(r"/dev/(video\d+|v4l/.+)|camera:.+")
_SECRET_NAME = r"(?:pass\w*|pwd|psw\w*|pw|pin|token|key|secret|auth\w*|sig\w*|credentials?)="
_PARAMETERS = re.compile(rf"\?[^@]*=|/[^@]*{_SECRET_NAME}", re.IGNORECASE)
_ANY_URL = re.compile(r"\w\w+:(?://|/(?=\S*[@=]))\S*[^\s:,)'\"`]")
# What may change while the camera stays the same. Some recorders part their values with `_`.
_INCIDENTAL = re.compile(
    rf"(?:{_SECRET_NAME}|(?<![a-z])(?:user\w*?|usr|login\w*?|expires|nonce|session\w*?)=)"
    r"(?:(?!_[a-z]+=)[^&/;])*",
    re.IGNORECASE,
)
_HOST = re.compile(r"([\w.-]+|\[[^]]+\])(:\d+)?(/|$)")
_given: deque[str] = deque(maxlen=1000)
_secrets: set[str] = set()


class CameraAddress(str):
    """An address from a file of cameras, any part of which may have come from the environment.

    It is shown as its `camera`, and known by how it is `written` there, without those parts.
    """

    camera: str
    written: str


def is_stream(name: str) -> bool:
    return name == "-" or bool(URL.match(name) or _CAMERA.fullmatch(name))


def is_url(name: str) -> bool:
    """Whether it is a URL of any scheme, even one that bgsub does not read."""
    return bool(re.match(r"\w\w+://", name))


def public_name(name: str) -> str:
    """An input's name. Of a URL, that is its scheme and host: the rest may hold a key."""
    if isinstance(name, CameraAddress):
        return name.camera
    if not (scheme := re.match(r"\w\w+://?", name)):
        return "stdin" if name == "-" else name
    place = _split_login(name[scheme.end() :])[1]
    return scheme[0].rstrip("/") + "//" + re.split("[/?#;]", place)[0]


def with_escaped_login(address: str) -> str:
    """The address with its login escaped.

    People type a password as it is, but a URL's host would end at its first `#`, `?` or `/`. An
    address that is sound as it stands is left so: its `@` may belong to the path.
    """
    scheme, _, rest = address.partition("://")
    login, place = _split_login(rest)
    before, sign = re.findall("([^#?/]*)(.?)", login)[0]
    if not login or (sign in ("?", "/") and _HOST.match(before.rpartition("@")[2])):
        return address
    escaped = re.sub(r"[#?/@\[\]]", lambda found: quote(found[0], safe=""), login)
    return address if escaped == login else f"{scheme}://{escaped}@{place}"


def login_advice(address: str) -> str:
    """Advice for an address that has failed, and might have been meant another way."""
    login = _split_login(address.partition("://")[2])[0]
    is_ambiguous = ":" in login and re.search("[?/]", login)
    return "; in a password, write / as %2F and ? as %3F" if is_ambiguous else ""


def stream_tag(name: str, with_query: bool = True) -> str:
    """A fingerprint of a stream's address, which a new login or key leaves as it is."""
    if isinstance(name, CameraAddress):
        name = name.written
    if scheme := URL.match(name):
        place, _, query = _split_login(name[scheme.end() :])[1].partition("?")
        host, _, path = _INCIDENTAL.sub("", place).partition("/")
        values = sorted(filter(None, _INCIDENTAL.sub("", query).split("&"))) if with_query else []
        name = f"{scheme[0]}{host}".lower() + f"/{path.rstrip('/')}?{'&'.join(values)}"
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]


def remember(words: Iterable[object]) -> None:
    """Note the URLs among a user's words, so that `redact` knows where each ends."""
    for word in words:
        if (found := _ANY_URL.search(str(word))) and found[0] not in _given:
            _given.append(str(word)[found.start() :])


def keep_secret(values: Iterable[str]) -> None:
    """Have `redact` hide these wherever they stand."""
    for value in values:
        if len(value) >= SHORTEST_SECRET:
            _secrets.update((value, quote(value, safe="", errors="surrogateescape")))


def redact(text: str) -> str:
    """Any text that bgsub shows or stores, without secrets.

    A URL that was taken for a path has lost one of its two slashes.
    """
    if ":/" in text:
        for address in sorted(_given, key=len, reverse=True):  # a password may hold a space
            for form in (address, re.sub("/+", "/", address)):
                text = text.replace(form, public_name(address))
        text = _ANY_URL.sub(lambda url: public_name(url[0]), text)
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def without_secrets(text: str, address: str) -> str:
    """ffmpeg's message without any part of the address that is secret.

    ffmpeg repeats a URL in its messages, or parts of it when it misreads one.
    """
    if "://" not in address:
        return text
    pieces = re.split(rf"{re.escape(address)}|\w+://\S+", text)
    rest = address.partition("://")[2]
    shown = re.split("[/:]", public_name(address))
    words = set(re.split(r"[:/@?#&=;]", f"{rest}/{unquote(rest)}")) - {"", *shown}
    hidden = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    if hidden:
        pieces = [re.sub(rf"(?<!\w)(?:{hidden})(?!\w)", "***", piece) for piece in pieces]
    return redact("the stream".join(pieces))


def _split_login(rest: str) -> tuple[str, str]:
    """A URL after its scheme, as login and place. People leave `@` unescaped in both."""
    head = _PARAMETERS.split(rest)[0]
    has_host = _HOST.match(head.rpartition("@")[2])
    login = (head if has_host else rest).rpartition("@")[0]
    return login, rest[len(login) :].removeprefix("@")

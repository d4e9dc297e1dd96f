"""Names of inputs that are not files, and how to show them without their secrets."""

import hashlib
import re
from collections import deque
from collections.abc import Iterable
from urllib.parse import unquote

URL = re.compile(r"(https?|rtsps?|rtmps?|srt|tcp|udp)://", re.IGNORECASE)
_CAMERA = re.compile(r"/dev/(video\d+|v4l/.+)|camera:.+")
_SECRET_NAME = r"(?:pass\w*|pwd|psw\w*|pw|pin|token|key|secret|auth\w*|sig\w*|credentials?)="
_SECRET = re.compile(rf"({_SECRET_NAME})([^&/;]*)", re.IGNORECASE)
_PARAMETERS = re.compile(rf"\?[^@]*=|/[^@]*{_SECRET_NAME}", re.IGNORECASE)
_ANY_URL = re.compile(r"\w\w+:(?://|/(?=\S*[@=]))\S*[^\s:,)'\"`]")
# What may change while the camera stays the same. Some recorders part their values with `_`.
_INCIDENTAL = re.compile(
    rf"(?:{_SECRET_NAME}|(?<![a-z])(?:user\w*?|usr|login\w*?|expires|nonce|session\w*?)=)"
    r"(?:(?!_[a-z]+=)[^&/;])*",
    re.IGNORECASE,
)
_given: deque[str] = deque(maxlen=1000)
_HOST = re.compile(r"([\w.-]+|\[[^]]+\])(:\d+)?(/|$)")


def is_stream(name: str) -> bool:
    return name == "-" or bool(URL.match(name) or _CAMERA.fullmatch(name))


def is_url(name: str) -> bool:
    """Of any scheme, even one that bgsub does not read."""
    return bool(re.match(r"\w\w+://", name))


def public_name(name: str) -> str:
    """An input's name without the user, password and query that a URL may hold."""
    if not (scheme := re.match(r"\w\w+://?", name)):
        return "stdin" if name == "-" else name
    place = _split_login(name[scheme.end() :])[1].partition("?")[0]
    return scheme[0].rstrip("/") + "//" + _SECRET.sub(r"\1", place)


def stream_tag(name: str) -> str:
    """A fingerprint of a stream's address, which a new login leaves as it is."""
    if scheme := URL.match(name):
        place, _, query = _split_login(name[scheme.end() :])[1].partition("?")
        host, _, path = _INCIDENTAL.sub("", place).partition("/")
        values = sorted(filter(None, _INCIDENTAL.sub("", query).split("&")))
        name = f"{scheme[0]}{host}".lower() + f"/{path.rstrip('/')}?{'&'.join(values)}"
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]


def remember(words: Iterable[object]) -> None:
    """Note the URLs among a user's words, so that `redact` knows where each ends."""
    for word in words:
        if (found := _ANY_URL.search(str(word))) and found[0] not in _given:
            _given.append(str(word)[found.start() :])


def redact(text: str) -> str:
    """Any text that bgsub shows or stores, without the secrets of the URLs in it.

    A URL that was taken for a path has lost one of its two slashes.
    """
    if ":/" not in text:
        return text
    for address in sorted(_given, key=len, reverse=True):  # a password may hold a space
        for form in (address, re.sub("/+", "/", address)):
            text = text.replace(form, public_name(address))
    return _ANY_URL.sub(lambda url: public_name(url[0]), text)


def without_secrets(text: str, address: str) -> str:
    """ffmpeg repeats a URL in its messages, or parts of it when it misreads one."""
    if "://" not in address:
        return text
    text = re.sub(r"\w+://\S+", "the stream", text.replace(address, "the stream"))
    login, place = _split_login(address.partition("://")[2])
    secrets = ":".join([login, *(value for _, value in _SECRET.findall(place))])
    for secret in re.split(r"[:/@?#]", f"{secrets}:{unquote(secrets)}"):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text) if secret else text
    return text


def _split_login(rest: str) -> tuple[str, str]:
    """A URL after its scheme, as login and place. People leave `@` unescaped in both."""
    head = _PARAMETERS.split(rest)[0]
    has_host = _HOST.match(head.rpartition("@")[2])
    login = (head if has_host else rest).rpartition("@")[0]
    return login, rest[len(login) :].removeprefix("@")

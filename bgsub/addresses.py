"""Names of inputs that are not files, and how to show them without their secrets."""

import re
from urllib.parse import unquote

URL = re.compile(r"(https?|rtsps?|rtmps?|srt|tcp|udp)://", re.IGNORECASE)
_CAMERA = re.compile(r"/dev/(video\d+|v4l/.+)|camera:.+")
_SECRET_IN_PATH = re.compile(r"((?:pass\w*|pwd|token|key|secret|auth)=)[^&/;]*", re.IGNORECASE)


def is_stream(name: str) -> bool:
    return name == "-" or bool(URL.match(name) or _CAMERA.fullmatch(name))


def public_name(name: str) -> str:
    """An input's name without the user, password and query that a URL may hold."""
    if not (scheme := re.match(r"\w\w+://", name)):
        return "stdin" if name == "-" else name
    place = name[scheme.end() :].rpartition("@")[2].partition("?")[0]
    return scheme[0] + _SECRET_IN_PATH.sub(r"\1", place)


def without_secrets(text: str, address: str) -> str:
    """ffmpeg repeats a URL in its messages, or parts of it when it misreads one."""
    if "://" not in address:
        return text
    text = re.sub(r"\w+://\S+", "the stream", text.replace(address, "the stream"))
    login = address.partition("://")[2].rpartition("@")[0]
    for secret in re.split(r"[:/@?#]", f"{login}:{unquote(login)}"):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text) if secret else text
    return text

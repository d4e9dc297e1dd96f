"""The errors that bgsub raises on purpose. Each message is one line fit to show to a user."""

import sys

from bgsub.options.addresses import redact

OUT_OF_MEMORY = "out of memory; close other programs, or use a smaller input"
LONGEST_QUOTE = 60  # characters of a user's value in a message


class BgsubError(Exception):
    """Base of every error below; raised itself when a tool that bgsub needs is missing."""

    def __init__(self, message: object = "", *details: object):
        super().__init__(redact(message) if isinstance(message, str) else message, *details)


class InputError(BgsubError, ValueError):
    """A video, picture, matrix or saved model cannot be used."""


class OutputError(BgsubError, OSError):
    """Results cannot be written."""


class SettingsError(BgsubError, ValueError):
    """An argument or option is wrong."""


def reason(error: BaseException) -> str:
    """The cause of a foreign error in one line, without errno or a repeated file name."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return redact(text.splitlines()[0])


def quoted(value: object) -> str:
    """A user's value for a message: no more than the start of its first line."""
    line, has_more, _ = value.partition("\n") if isinstance(value, str) else (value, "", "")
    text = redact(repr(line))
    return f"{text[:LONGEST_QUOTE]}..." if has_more or len(text) > LONGEST_QUOTE else text


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error means that memory ran out.

    Python, OpenCV and threads each say so in a way of their own.
    """
    signs = "Insufficient memory", "bad_alloc", "can't start new thread"
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)


def unexpected(error: Exception) -> str:
    """One line for an error that bgsub did not raise on purpose."""
    if is_out_of_memory(error):
        return OUT_OF_MEMORY
    return f"{type(error).__name__}: {reason(error)}"


def install_advice(error: Exception) -> str | None:
    """What to install, if the error is that of a dependency which does not load."""
    lacks_libraries = any(one in str(error) for one in ("libGL", "libglib", "libgthread", "libxcb"))
    if isinstance(error, ImportError) and lacks_libraries:
        return (
            f"OpenCV cannot load ({reason(error)}): run `apt-get install libgl1 libglib2.0-0`, "
            f"or {_reinstall('opencv-python-headless')}"
        )
    # OpenCV's packages share their files, so removing one leaves a hollow `cv2` of the others.
    opencv = sys.modules.get("cv2")
    is_hollow = opencv is not None and not hasattr(opencv, "resize")
    if is_hollow or (isinstance(error, ImportError) and error.name == "cv2"):
        return f"OpenCV cannot load (its files are missing): run {_reinstall('opencv-python')}"
    if isinstance(error, ImportError):
        return f"a dependency cannot load ({reason(error)}): reinstall bgsub with pip"
    return None


def _reinstall(package: str) -> str:
    every = (f"opencv{part}-python{end}" for part in ("", "-contrib") for end in ("", "-headless"))
    return f"`pip uninstall -y {' '.join(every)}` and then `pip install {package}`"

"""The errors that bgsub raises on purpose. Each message is one line fit to show to a user."""

from bgsub.options.addresses import redact

OUT_OF_MEMORY = "out of memory; close other programs, or use a smaller input"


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
    return text.splitlines()[0]


def is_out_of_memory(error: BaseException) -> bool:
    """Python, OpenCV and threads each say so in a way of their own."""
    signs = "Insufficient memory", "bad_alloc", "can't start new thread"
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)


def unexpected(error: Exception) -> str:
    """One line for an error that bgsub did not raise on purpose."""
    if is_out_of_memory(error):
        return OUT_OF_MEMORY
    return redact(f"{type(error).__name__}: {reason(error)}")


def install_advice(error: ImportError) -> str:
    """What to install when a dependency does not load."""
    if any(library in str(error) for library in ("libGL", "libglib", "libgthread", "libxcb")):
        return (
            f"OpenCV cannot load ({reason(error)}): run `apt-get install libgl1 libglib2.0-0`, "
            "or replace opencv-python with opencv-python-headless"
        )
    return f"a dependency cannot load ({reason(error)}): reinstall bgsub with pip"

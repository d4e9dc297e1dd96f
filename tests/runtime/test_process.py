import sys

import pytest

from bgsub.runtime.children import Child


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_listener_that_fails_is_still_told_that_the_log_has_ended():
    """A reader waits for the log's next line or its end, and would otherwise wait for ever."""
    heard = []

    def listen(line):
        heard.append(line)
        if line:
            raise ValueError(line)

    command = [sys.executable, "-c", "import sys; print('one', file=sys.stderr)"]
    with Child("it", command, listen=listen) as program:
        program.finish()
    assert heard == ["one", None]


@pytest.mark.parametrize(
    ("status", "log", "has_crashed"),
    [
        (0xC000_0005, "[error] bad packet", True),  # an access violation
        (1, "", True),  # ended from the Task Manager
        (0xBEBB_B1B7, "[error] Invalid data", False),  # ffmpeg's own code, without its sign
        (0, "", False),
    ],
)
def test_a_crash_is_known_by_the_statuses_of_windows(status, log, has_crashed):
    with Child(
        "it", [sys.executable, "-c", f"import sys; print({log!r}, file=sys.stderr)"]
    ) as program:
        program.finish()
        program._process.returncode = status
        assert program.crashed == has_crashed

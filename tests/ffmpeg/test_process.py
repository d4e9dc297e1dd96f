import sys

import pytest

from bgsub.ffmpeg.process import Program


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_listener_that_fails_is_still_told_that_the_log_has_ended():
    """A reader waits for the log's next line or its end, and would otherwise wait for ever."""
    heard = []

    def listen(line):
        heard.append(line)
        if line:
            raise ValueError(line)

    command = [sys.executable, "-c", "import sys; print('one', file=sys.stderr)"]
    with Program(command, listen=listen) as program:
        program.finish()
    assert heard == ["one", None]

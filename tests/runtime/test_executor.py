"""Work in other processes."""

import os
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import psutil
import pytest

from bgsub.errors import InputError
from bgsub.runtime.executor import Jobs, Processes, WorkerLostError
from bgsub.runtime.stopping import check_stop
from tests.helpers import wait_for


def failing(folder, times, how):
    """Fails so many times, and then says how often it was tried."""
    tries = len(list(folder.glob("try*"))) + 1
    (folder / f"try{tries}").touch()
    if tries <= times and how == "dies":
        os._exit(9)
    if tries <= times:
        raise InputError("the share is gone")
    return tries


def until_stopped(sign):
    sign.touch()
    try:
        while True:
            time.sleep(0.01)
            check_stop()
    except KeyboardInterrupt:
        return "what was done by then"


def test_an_error_comes_back_and_the_process_goes_on():
    with Processes(1) as executor:
        missing, found = (executor.submit([5, 7].index, value) for value in (9, 7))
        with pytest.raises(RuntimeError, match="not in list"):
            missing.result()
        assert found.result() == 1


def test_a_busy_process_ends_with_its_parent():
    script = """if True:
        import time
        from bgsub.runtime.executor import Processes
        Processes(1).submit(time.sleep, 600)
        print(flush=True)
        time.sleep(600)"""
    with psutil.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        [helper] = parent.children()
        parent.kill()
    assert wait_for(lambda: not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.parametrize(("how", "error"), [("dies", WorkerLostError), ("falters", InputError)])
def test_a_job_is_tried_twice_and_takes_no_other_along(how, error, tmp_path):
    folders = [tmp_path / f".bgsub-{times}" for times in range(3)]
    for folder in folders:
        folder.mkdir()
    with closing(Jobs(folders[0], 2)) as jobs:
        futures = [jobs.submit(partial(failing, one, at, how)) for at, one in enumerate(folders)]
        assert [future.result() for future in futures[:2]] == [1, 2]
        with pytest.raises(error) as raised:
            futures[2].result()
    assert "ffmpeg" not in str(raised.value)
    assert len(list(folders[2].iterdir())) == 2


@pytest.mark.parametrize("count", [1, 2])
def test_cancelling_ends_the_jobs_that_run_and_starts_no_more(count, tmp_path):
    folder = tmp_path / ".bgsub-draft"
    folder.mkdir()
    with closing(Jobs(folder, count)) as jobs:
        futures = [jobs.submit(partial(until_stopped, tmp_path / f"{at}.run")) for at in range(3)]
        wait_for(lambda: len(list(tmp_path.glob("*.run"))) == count)
        jobs.cancel()
        outcomes = [future.result(timeout=30) for future in futures]
    assert outcomes == ["what was done by then"] * count + [None] * (3 - count)

import sys

import pytest

from bgsub.workers.camera_config import read_cameras
from tests.helpers import error_line, posix_only

DOOR = '[cameras.door]\ninput = "rtsp://127.0.0.1:1/door"\n'


@posix_only
def test_defaults_the_environment_and_paths(tmp_path, monkeypatch):
    monkeypatch.setenv("WORD", "p@ss w/#rd")
    (tmp_path / "notify").symlink_to(sys.executable)
    (tmp_path / "cameras.toml").write_text(
        'max-disk = "50G"\nmin-event = 1\non-event = "./notify ${WORD} $${WORD}"\n'
        '[cameras.door]\ninput = "rtsp://me:${WORD}@door.example/a?pwd=${WORD}"\n'
        '[cameras."back yard"]\ninput = "camera:0"\nmin_event = 2\n'
    )
    door, yard = read_cameras(tmp_path / "cameras.toml")
    assert door.address == "rtsp://me:p%40ss%20w%2F%23rd@door.example/a?pwd=p%40ss%20w%2F%23rd"
    assert door.settings.on_event == (str(tmp_path / "notify"), "p@ss w/#rd", "${WORD}")
    assert (door.settings.min_event, yard.settings.min_event, yard.name) == (1, 2, "back yard")
    assert (yard.settings.max_disk, yard.settings.reconnect) == (50 * 10**9, "forever")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "names no camera"),
        ("cameras = 3", "names no camera"),
        ("[cameras]\ndoor = 3", "must be a table"),
        ("[cameras.door]", "input must be"),
        ('[cameras.door]\ninput = "-"', "input must be"),
        ('[cameras.door]\ninput = "rtsp://me:${NOT_SET}@host"', "no NOT_SET"),
        (DOOR + "max-dsk = 3", "did you mean 'max-disk'"),
        (DOOR + 'alerts = "lots"', "did you mean 'lost'"),
        (DOOR + 'on-event = "./missing"', "is not found"),
        (DOOR + 'ignore = "missing.png"', "missing.png"),
        ("overwrite = true\n" + DOOR, "every restart"),
        (DOOR + DOOR.replace("door]", "DOOR]"), "only in its case"),
        (DOOR.replace("door]", '"../up"]'), "becomes a folder"),
        (DOOR.replace("door]", '"index.html"]'), "becomes a folder"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(text, cause, cli, tmp_path):
    (tmp_path / "cameras.toml").write_text(text)
    done = cli("watch", "cameras.toml", "-o", "out")
    assert done.status == 2 and "cameras.toml" in error_line(done.err) and cause in done.err
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_results_is_refused(cli, video, tmp_path):
    cli("separate", video, "-o", "out/door", "--outputs", "mask", "--end", 0.2)
    (tmp_path / "cameras.toml").write_text(DOOR)
    done = cli("watch", "cameras.toml", "-o", "out")
    assert done.status == 1 and "another name" in error_line(done.err)


@pytest.mark.parametrize("name", ["ประตู", "दरवाज़ा", "در\u200cورودی", "玄関・北", "l'entrée"])
def test_a_name_in_any_script(name, tmp_path):
    text = DOOR.replace("door]", f'"{name}"]')
    (tmp_path / "cameras.toml").write_text(text, encoding="utf-8")
    assert [camera.name for camera in read_cameras(tmp_path / "cameras.toml")] == [name]

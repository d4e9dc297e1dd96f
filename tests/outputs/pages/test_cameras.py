import json

from bgsub import Settings
from bgsub.pipeline.stream_folder import CameraStatus
from bgsub.workers import supervisor
from bgsub.workers.camera import SupervisedCamera
from bgsub.workers.camera_config import Camera

TEXT = "<img src=x onerror=alert(1)>"


def test_the_page_of_cameras_shows_text_as_text_and_says_when_it_is_stale(
    visit, tmp_path, monkeypatch
):
    one = SupervisedCamera(
        Camera("back gate", "rtsp://gate.example/", Settings(), ()), tmp_path / "back gate"
    )
    card = {"event": 7, "start_seconds": 1, "start_clock": "", "duration": 2, "zones": [TEXT]}
    one.state = "lost"
    one.status = CameraStatus(TEXT, None, [json.dumps(card)], [])
    (one.folder / "clips").mkdir(parents=True)
    (one.folder / "clips/event-0007.mp4").touch()
    (draft := tmp_path / "draft").mkdir()
    supervisor.write_overview(draft, [one])
    page = visit(tmp_path / "index.html")
    assert page.inner_text(".state") == "lost" and page.inner_text(".camera").count(TEXT) == 2
    assert page.get_attribute("ol a", "href") == "./back%20gate/clips/event-0007.mp4"
    assert not page.is_visible("#stale")
    monkeypatch.setattr(supervisor, "RENEWAL_SECONDS", 0)
    supervisor.write_overview(draft, [one])
    assert visit(tmp_path / "index.html").is_visible("#stale")

import warnings

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import bgsub
from bgsub.media.images import write_image
from tests.helpers import crossing, f_measure, masks_of, quick_crossing, record, table, timestamps

pytestmark = pytest.mark.usefixtures("shared_start")


def save_stills(folder, name, frames):
    folder.mkdir()
    for number, frame in enumerate(frames, 1):
        write_image(folder / name.format(number), frame)
    return folder


@pytest.mark.parametrize("name", ["img{}.png", "Bild {} é.JPG", "{}.bmp", "{}.webp", "t{}.tif"])
def test_a_littered_folder_in_natural_order(name, tmp_path):
    stills, labels = quick_crossing()
    folder = save_stills(tmp_path / "stills", name, stills)
    for litter in ("Thumbs.db", ".DS_Store", "._" + name.format(1), "notes.txt"):
        (folder / litter).write_text("not a picture")
    frames = list(bgsub.stream(folder, fps=2))
    assert f_measure([frame.mask for frame in frames], labels) > 0.85
    assert frames[7].time == 3.5


def test_bad_stills_are_named_and_numbers_do_not_slip(cli, tmp_path):
    folder = save_stills(tmp_path / "stills", "{}.png", crossing()[0])
    (folder / "1.png").write_bytes(b"")
    (folder / "20.png").write_bytes((folder / "20.png").read_bytes()[:500])
    write_image(folder / "25.png", np.zeros((20, 30), np.uint8))
    done = cli("separate", folder, "-o", "out", "--outputs", "mask-frames", "--quiet")
    assert done.status == 3
    assert all(f" {name} " in done.err for name in ("1.png", "20.png", "25.png"))
    assert record(tmp_path / "out")["frames"] == 60
    mask = cv2.imread(str(tmp_path / "out/masks/000035.png"), cv2.IMREAD_GRAYSCALE)
    assert f_measure(mask, crossing()[1][35]) > 0.85


@pytest.mark.parametrize(
    "convert",
    [lambda clip: clip, lambda clip: clip[..., 1] * np.uint16(16), lambda clip: clip[..., 1] / 9e3],
    ids=["rgb", "12 bits", "float"],
)
def test_a_multi_page_tiff(convert, tmp_path):
    tifffile.imwrite(tmp_path / "stack.tif", convert(quick_crossing()[0]))
    assert f_measure(masks_of(tmp_path / "stack.tif"), quick_crossing()[1]) > 0.85


def test_a_compressed_tiff(tmp_path):
    cv2.imwritemulti(str(tmp_path / "lzw.tif"), list(crossing()[0][:5, ..., ::-1]))
    images = [frame.image for frame in bgsub.stream(tmp_path / "lzw.tif")]
    assert np.array_equal(images, crossing()[0][:5])


def test_a_tiff_that_is_cut_short_is_not_complete(tmp_path):
    path = tmp_path / "stack.tif"
    with tifffile.TiffWriter(path) as file:
        for frame in crossing()[0]:
            file.write(frame, contiguous=False)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    summary = bgsub.separate(path, tmp_path / "out")
    assert not summary.complete and 28 <= summary.frames <= 30


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("shape", [(3, 1, 1), (9, 2, 300, 3), (9, 7, 5, 4), (3, 16000, 9)])
def test_frames_of_odd_shapes(shape, live):
    frames = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert masks_of(frames, live=live).shape == shape[:3]


@pytest.mark.parametrize("frames", [[], np.zeros((4, 4)), [np.zeros((4, 4)), np.zeros((5, 4))]])
def test_arrays_that_are_no_clip_are_refused(frames):
    with pytest.raises(bgsub.InputError, match="shape"):
        masks_of(frames)


def save_dated(folder, frames, times):
    folder.mkdir()
    for number, (frame, time) in enumerate(zip(frames, times, strict=True)):
        exif = Image.Exif()
        if time:
            exif.get_ifd(0x8769).update({0x9003: f"2026:03:14 {time}", 0x9011: "+01:00"})
        Image.fromarray(frame).save(folder / f"{number}.jpg", exif=exif, quality=92)
    return folder


@pytest.mark.parametrize(
    "times", [[None] * 5, ["21:30:00"] * 5, ["21:30:00"] * 3 + ["21:30:01"] * 2]
)
def test_a_burst_is_an_event(times, tmp_path):
    folder = save_dated(tmp_path / "trap", crossing()[0][18:43:5], times)
    assert bgsub.separate(folder, tmp_path / "out").events == 1


def test_single_photographs_hours_apart_are_separate_events(tmp_path):
    frames = crossing()[0][[0, 25, 35, 1, 2, 3, 4, 5]]
    folder = save_dated(tmp_path / "trap", frames, [f"{hour:02}:00:00" for hour in range(8)])
    bgsub.separate(folder, tmp_path / "out", absorb="never")
    starts = [event["start_clock"][11:16] for event in table(tmp_path / "out/events.csv")]
    assert starts == ["01:00", "02:00"]


def test_a_time_lapse_keeps_its_own_times(tmp_path):
    frames = crossing()[0][[0, 1, 2, 3, 4, 25, 35, 5, 6, 7, 8, 9, 55, 56, 57, 58]]
    folder = save_dated(tmp_path / "lapse", frames, [f"21:{3 * at:02}:00" for at in range(16)])
    bgsub.separate(folder, tmp_path / "out")
    [event] = table(tmp_path / "out/events.csv")
    assert (event["start_seconds"], event["end_clock"]) == (
        "900.000",
        "2026-03-14T21:18:00.000+01:00",
    )
    assert record(tmp_path / "out")["clock"]["from"] == "EXIF"
    assert timestamps(tmp_path / "out/mask.mkv")[-1] < 1


def test_events_name_their_photographs(tmp_path):
    frames = crossing()[0][[0, 1, 2, 22, 28, 34, 3, 4, 5]]
    times = [f"{hour:02}:00:0{second}" for hour in (6, 7, 8) for second in range(3)]
    folder = save_dated(tmp_path / "trap", frames, times)
    out = tmp_path / "out"
    bgsub.separate(folder, out, outputs="events,report", absorb="never")
    [event] = table(out / "events.csv")
    assert (event["file"], event["end_file"]) == (str(folder / "3.jpg"), str(folder / "5.jpg"))
    assert {row["file"][-5:] for row in table(out / "boxes.csv")} == {"3.jpg", "4.jpg", "5.jpg"}
    assert '["3.jpg","5.jpg"]' in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize("is_video", [False, True])
def test_a_daily_time_lapse_plays(is_video, video, tmp_path):
    clip = video if is_video else crossing()[0]
    bgsub.separate(clip, tmp_path, outputs="background,events,digest", fps=1 / 86400)
    assert timestamps(tmp_path / "background.mp4") == pytest.approx(np.arange(60) / 25, abs=1e-3)
    assert float(table(tmp_path / "events.csv")[0]["start_seconds"]) > 86400


def test_the_callers_warning_filters_are_never_touched(tmp_path, monkeypatch):
    folder = save_dated(tmp_path / "trap", crossing()[0][:3], ["21:30:00"] * 3)
    changes = []
    list(bgsub.stream(folder))  # libraries set filters of their own as they load
    monkeypatch.setattr(warnings, "_filters_mutated", lambda: changes.append(1))
    monkeypatch.setattr(warnings, "catch_warnings", lambda **options: changes.append(1))
    assert len(list(bgsub.stream(folder))) == 3 and not changes

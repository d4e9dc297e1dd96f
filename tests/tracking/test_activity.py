"""Which objects make events, through the whole pipeline."""

import cv2
import numpy as np
import pytest

import bgsub
from tests.helpers import record, scene, table
from videos.scenery import filmed

pytestmark = pytest.mark.usefixtures("shared_start")

SIZE = (320, 180)
RATE = 10
NUISANCE_RATE = 15  # a moth lasts 0.3 s, and should be in several frames
LEAD_IN = 3.5  # seconds that a test of the walker alone need not analyse
BLUE = (20, 40, 200)
RED = (200, 30, 30)


def person(picture, x, y=110, height=44, colour=BLUE):
    radii = round(height / 6), round(height / 2)
    cv2.ellipse(picture, (round(x), round(y)), radii, 0, 0, 360, colour, -1)


def walk(picture, t, first=4, last=7):
    if first <= t < last:
        person(picture, 30 + 260 * (t - first) / (last - first))


def glow(at, radius):
    across, down = (
        np.exp(-(((np.arange(side) - centre) / radius) ** 2))
        for side, centre in zip(SIZE, at, strict=True)
    )
    return np.outer(down, across)[..., None].astype(np.float32)


def run(folder, *draws, seconds=8, rate=RATE, light=1.0, part=np.s_[:], seed=0, **options):
    """The events as (start, end) in seconds. Each of `draws` paints a picture for a time.

    The camera sees only this `part` of the picture.
    """
    empty = scene(SIZE) * light
    clip = []
    for index in range(seconds * rate):
        picture = empty.copy()
        for draw in draws:
            draw(picture, index / rate)
        clip.append(picture[part].copy())
    frames = filmed(np.array(clip), seed=seed)
    bgsub.separate(frames, folder, fps=rate, outputs="events", overwrite=True, **options)
    return [
        (float(row["start_seconds"]), float(row["end_seconds"]))
        for row in table(folder / "events.csv")
    ]


def moths(picture, t):
    random = np.random.default_rng(3)
    for _ in range(25):
        born = random.uniform(0, 11)
        place = random.uniform(20, 170, 2)
        speed = random.normal(0, 250, 2)
        if 0 <= t - born < 0.3:
            picture += 200 * glow(place + speed * (t - born), 6)


def one_circling_moth(picture, t):
    place = np.array([160, 50]) + np.random.default_rng(round(t * NUISANCE_RATE)).normal(0, 9, 2)
    cv2.circle(picture, np.int32(place).tolist(), 4, (255, 255, 255), -1)


def rain(picture, t):
    random = np.random.default_rng(round(t * NUISANCE_RATE))
    for x, y in random.integers(0, SIZE, (25, 2)).tolist():
        cv2.line(picture, (x, y), (x + 2, y + 12), (235, 235, 235), 1)


def snow(picture, t):
    for x, y, speed in np.random.default_rng(1).uniform((0, 0, 35), (320, 180, 70), (25, 3)):
        centre = round(x + 5 * np.sin(2 * t + y)), round((y + speed * t) % 180)
        cv2.circle(picture, centre, 2, (250, 250, 250), -1)


def clock(picture, t):
    picture[4:30, 4:130] = 0
    digits = cv2.putText(
        np.zeros(SIZE[::-1], np.uint8), f"14:07:{int(t) + 20}", (6, 26), 0, 0.8, 255, 2
    )
    picture[digits > 127] = 255


def brushed_clock(picture, t):
    """A drop slides past it, and for a moment they share an outline."""
    clock(picture, t)
    if 25.2 <= t < 25.5:
        cv2.line(picture, (118, 20), (118, round(30 + 600 * (t - 25.2) ** 2)), (255, 255, 255), 7)


def blinking_light(picture, t):
    if t % 2 < 0.8:
        cv2.circle(picture, (250, 40), 7, (255, 60, 30), -1)


def headlights(picture, t):
    for first in (0.5, 7.5):
        if 0 <= t - first < 3:
            picture *= 1 + 1.5 * glow((-70 + 155 * (t - first), 120), 40)


def cloud_shadow(picture, t):
    picture *= 1 - 0.55 * np.minimum(2 * glow((-80 + 45 * t, 120), 45), 1)


def flicker_bands(picture, t):
    picture *= 1 + 0.22 * np.sin(np.arange(SIZE[1], dtype=np.float32) / 7 + 9 * t)[:, None, None]


NUISANCES = [
    moths,
    one_circling_moth,
    rain,
    snow,
    clock,
    blinking_light,
    headlights,
    cloud_shadow,
    flicker_bands,
]


@pytest.mark.parametrize("nuisance", NUISANCES)
def test_a_nuisance_makes_no_event_and_lengthens_none(nuisance, tmp_path):
    [event] = run(tmp_path, walk, nuisance, seconds=11, rate=NUISANCE_RATE, light=0.6)
    assert event == pytest.approx((4, 7), abs=0.7)


@pytest.mark.parametrize(("seed", "live"), [(0, False), (10, False), (1, True)])
@pytest.mark.parametrize("kind", [clock, brushed_clock])
def test_no_mishap_in_a_clocks_long_life_makes_an_event_of_it(kind, seed, live, tmp_path):
    view = {"light": 0.6, "part": np.s_[:100, :160], "seed": seed}
    assert run(tmp_path, kind, seconds=30, rate=NUISANCE_RATE, live=live, **view) == []


@pytest.mark.parametrize("rate", [4, 10])
def test_nor_does_a_track_that_leaps_between_large_digits(rate, tmp_path):
    def large_clock(picture, t):
        minutes, seconds = divmod(int(t) + 52, 60)
        text = f"14:0{minutes}:{seconds:02}"
        digits = cv2.putText(np.zeros(SIZE[::-1], np.uint8), text, (6, 44), 0, 1.4, 255, 2)
        picture[4:52, 4:230] = 0
        picture[digits > 127] = 255

    assert run(tmp_path, large_clock, seconds=30, rate=rate, light=0.6, part=np.s_[:100]) == []


def test_dropped_objects_are_counted_and_can_be_kept(tmp_path):
    assert run(tmp_path, blinking_light, seconds=11) == []
    assert record(tmp_path)["dropped_objects"]["still"] >= 4
    assert run(tmp_path, blinking_light, seconds=11, keep="still") != []


def test_an_animal_that_rests_from_the_first_frame_is_an_event_from_there(tmp_path):
    def sleeper(picture, t):
        cv2.ellipse(picture, (round(60 + 70 * max(t - 5, 0)), 140), (14, 8), 0, 0, 360, BLUE, -1)

    [event] = run(tmp_path, sleeper, seconds=11)
    assert event == pytest.approx((0, 9), abs=0.5)


def test_a_streak_of_three_frames_is_an_event_if_brief_ones_are_asked_for(tmp_path):
    def streak(picture, t):
        if 0 <= (step := round((t - 4) * RATE)) < 3:
            cv2.line(picture, (60 + 30 * step, 130), (90 + 30 * step, 136), BLUE, 3)

    [event] = run(tmp_path, streak, seconds=5, start=2, min_event=0)
    assert event == pytest.approx((4, 4.2), abs=0.2)


def waves(picture, t):
    if 4 <= t < 7:
        person(picture, 160)
        cv2.line(picture, (160, 100), (round(172 + 8 * np.sin(9 * t)), 80), BLUE, 4)


def approaches(picture, t):
    if 4 <= t < 7:
        person(picture, 160, 100, 20 + 12 * (t - 4))


@pytest.mark.parametrize("visitor", [waves, approaches])
def test_someone_who_does_not_cross_the_picture_is_an_event(visitor, tmp_path):
    [event] = run(tmp_path, visitor)
    assert event == pytest.approx((4, 7), abs=0.5)


def test_a_track_survives_a_post(tmp_path):
    def post(picture, t):
        cv2.rectangle(picture, (148, 0), (172, 180), (70, 70, 70), -1)

    run(tmp_path, walk, post, start=LEAD_IN)
    [track] = table(tmp_path / "tracks.csv")
    assert int(track["travel"]) == pytest.approx(255, abs=10)


def test_two_who_cross_stay_two(tmp_path):
    def oncoming(picture, t):
        if 4 <= t < 7:
            person(picture, 290 - 87 * (t - 4), 114, colour=RED)

    run(tmp_path, walk, oncoming, start=LEAD_IN)
    tracks = table(tmp_path / "tracks.csv")
    boxes = table(tmp_path / "boxes.csv")
    assert sorted(int(one["end_x"]) - int(one["start_x"]) for one in tracks) == pytest.approx(
        [-255, 255], abs=10
    )
    assert len(boxes) == 2 * len({box["frame"] for box in boxes})


def test_zones_are_named_as_text(tmp_path):
    run(
        tmp_path,
        walk,
        start=LEAD_IN,
        zone={"=gate, north": (0, 80, 60, 60), "sky": (0, 0, 320, 30)},
    )
    for name in ("events.csv", "tracks.csv"):
        assert table(tmp_path / name)[0]["zones"] == "'=gate, north"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"min_travel": 280}, "travel"),
        ({"min_travel": 200}, None),
        ({"max_area": 300}, "large"),
        ({"max_area": 900}, None),
    ],
)
def test_filters(options, reason, tmp_path):
    events = run(tmp_path, walk, start=LEAD_IN, **options)
    assert events == ([] if reason else [pytest.approx((4, 7), abs=0.2)])
    assert record(tmp_path)["dropped_objects"] == ({reason: 1} if reason else {})


def test_a_car_that_clips_the_corner_of_a_small_region(tmp_path):
    def car(picture, t):
        cv2.rectangle(picture, (round(80 * t - 300), 100), (round(80 * t - 220), 140), RED, -1)

    [event] = run(tmp_path, car, start=LEAD_IN, region=(150, 85, 20, 20))
    assert event == pytest.approx((4.6, 5.9), abs=0.2)
    assert all(
        int(box["width"]) <= 20 and int(box["height"]) <= 6 for box in table(tmp_path / "boxes.csv")
    )


@pytest.mark.parametrize("zone", ["gate", "=1,2,3,4", "gate=1,2,3", "a=0,0,5,5", "b=0,0,9999,5"])
def test_a_bad_zone_gets_one_line(zone, video, cli):
    done = cli("separate", video, "--zone", "a=1,1,5,5", "--zone", zone)
    assert done.status == 2 and "zone" in done.err and len(done.err.splitlines()) == 1


def grazer(picture, t):
    """It is there from the start, and moves off only late."""
    cv2.ellipse(picture, (round(60 + 30 * max(t - 12, 0)), 162), (14, 8), 0, 0, 360, RED, -1)


def test_an_event_covers_the_whole_life_of_a_track_that_proves_itself_after_another(tmp_path):
    [event] = run(tmp_path, walk, grazer, seconds=28)
    assert event == pytest.approx((0, 21), abs=0.5)
    tracks = table(tmp_path / "tracks.csv")
    assert sorted(float(one["start_seconds"]) for one in tracks) == pytest.approx([0, 4], abs=0.1)


def test_a_recorder_that_repeats_frames_still_shows_a_walker(tmp_path):
    [event] = run(
        tmp_path, lambda picture, t: walk(picture, t // 0.2 * 0.2), rate=15, start=LEAD_IN
    )
    assert event == pytest.approx((4, 7), abs=0.3)


def test_live_the_alert_names_the_true_start(tmp_path):
    def lurker(picture, t):
        if 2 <= t < 10:
            person(picture, 60 + 60 * max(t - 8, 0))

    alerts = []
    run(tmp_path, lurker, seconds=11, live=True, on_event=alerts.append)
    assert [alert["type"] for alert in alerts] == ["start", "end"]
    assert alerts[0]["start_seconds"] == pytest.approx(2, abs=0.1)


def test_a_region_that_is_crossed_in_a_moment_has_its_event(tmp_path):
    [(start, end)] = run(tmp_path, walk, start=LEAD_IN, region=(160, 80, 4, 60))
    assert 5.3 < start < end < 5.8


def test_a_reflection_is_no_second_track_and_can_be_kept(tmp_path):
    def mirrored(picture, t):
        if 4 <= t < 7:
            dull = 0.6 * picture[150:174].mean(axis=(0, 1)) + 0.4 * np.array(BLUE)
            person(picture, 30 + 260 * (t - 4) / 3, y=158, height=20, colour=dull.tolist())

    run(tmp_path, walk, mirrored, start=LEAD_IN)
    assert len(table(tmp_path / "tracks.csv")) == 1
    assert record(tmp_path)["dropped_objects"]["part"] == 1
    run(tmp_path, walk, mirrored, start=LEAD_IN, keep="part")
    assert len(table(tmp_path / "tracks.csv")) == 2


def test_the_gap_that_a_van_leaves_is_no_second_track_and_can_be_kept(tmp_path):
    def van(picture, t):
        """It is in the first frame, and so in a live model's background."""
        left = round(40 + 250 * max(t - 3, 0))
        cv2.rectangle(picture, (left, 110), (left + 70, 150), RED, -1)

    run(tmp_path, van, live=True)
    assert len(table(tmp_path / "tracks.csv")) == 1
    assert record(tmp_path)["dropped_objects"]["ghost"] == 1
    run(tmp_path, van, live=True, keep="ghost")
    assert len(table(tmp_path / "tracks.csv")) == 2


def test_a_box_keeps_its_height_while_a_sign_hides_the_upper_half(tmp_path):
    def sign(picture, t):
        cv2.rectangle(picture, (148, 80), (172, 110), (200, 200, 200), -1)

    run(tmp_path, walk, sign, start=LEAD_IN)
    heights = [int(box["height"]) for box in table(tmp_path / "boxes.csv")]
    assert min(heights) > 0.8 * 44


def test_the_score_is_the_last_column_and_an_events_is_its_best_tracks(tmp_path):
    run(tmp_path, walk, waves)
    [event] = table(tmp_path / "events.csv")
    tracks = table(tmp_path / "tracks.csv")
    assert list(event)[-1] == list(tracks[0])[-1] == "score"
    scores = [float(track["score"]) for track in tracks]
    assert 1 / 3 <= min(scores) <= max(scores) < 1
    assert float(event["score"]) == pytest.approx(max(scores), abs=0.02)

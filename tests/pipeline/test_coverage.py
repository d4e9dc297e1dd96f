from datetime import datetime, timedelta
from types import SimpleNamespace

from bgsub.media.picture import Picture
from bgsub.media.source import Location
from bgsub.pipeline.draft import MOST_SPANS, Coverage

START = datetime(2026, 3, 29, 1)


def spans_of(times, clock=lambda time: time):
    def locate(time):
        return Location("", time, START + timedelta(seconds=clock(time)))

    coverage = Coverage(SimpleNamespace(interval=1.0, locate=locate), longest_step=10)
    for time in times:
        coverage.add(Picture(0, time, None))
    return coverage.spans


def test_a_pause_parts_two_spans_and_a_few_lost_frames_do_not():
    spans = spans_of([0, 1, 5, 6, 100, 101])
    assert [(one["start"], one["end"], one["length"]) for one in spans] == [
        (0, 7, 7),
        (100, 102, 2),
    ]
    assert spans[1]["end_clock"] == "2026-03-29T01:01:42.000"


def test_a_clock_that_is_put_forward_begins_a_span():
    first, second = spans_of(range(7200), clock=lambda time: time + 3600 if time >= 3600 else time)
    assert first["end_clock"][11:16] == "02:00" and second["end_clock"][11:16] == "04:00"


def test_of_too_many_gaps_the_longest_stay_and_no_footage_is_invented():
    spans = spans_of([*range(0, 60_000, 20), 100_000])
    assert len(spans) <= MOST_SPANS and spans[-1]["start"] == 100_000
    assert sum(one["length"] for one in spans) == 3001

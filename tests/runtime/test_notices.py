from bgsub.runtime import notices
from bgsub.runtime.notices import LISTED_OF_A_KIND, MOST_LINES, Notices


def test_a_flood_of_one_kind_hides_no_other(caplog):
    warnings = Notices()
    for second in range(1000):
        warnings.add("door", f"the stream dropped at {second} s")
    warnings.add("door", "gave up reconnecting")
    *_, tally, last = warnings
    assert "999 s (1000 of this kind" in tally and last == "door: gave up reconnecting"
    assert len(warnings) == len(caplog.messages) == LISTED_OF_A_KIND + 2


def test_a_kind_that_goes_on_is_logged_again_later(caplog, monkeypatch):
    warnings = Notices()
    for minute in range(200):
        monkeypatch.setattr(notices.time, "monotonic", lambda minute=minute: 60.0 * minute)
        warnings.add("door", f"the stream dropped at {minute} min")
    assert len(caplog.messages) == LISTED_OF_A_KIND + 3


def test_endless_kinds_keep_the_first_and_the_latest():
    warnings = Notices()
    for length in range(1, 3 * MOST_LINES):
        warnings.add("door", "x" * length)
    lines = list(warnings)
    assert len(lines) == MOST_LINES and (lines[0], lines[-1]) == (
        "door: x",
        f"door: {'x' * length}",
    )

"""Rough boxes are mended from the boxes around them."""

from bgsub.tracking.records import Course


def mended(boxes, at, rate=10):
    course = Course()
    for index, box in enumerate(boxes):
        course.add(index / rate, *box)
    course.settle(at / rate)
    return course.box_at(at / rate)


def test_an_even_pace_is_left_as_it_is_even_at_the_ends():
    boxes = [(7 * index, 50 - 2 * index, 20, 40) for index in range(20)]
    assert [mended(boxes, at) for at in range(20)] == boxes


def test_a_thing_that_darts_aside_keeps_a_box_on_it():
    boxes = [(0, 0, 10, 10)] * 10 + [(100, 0, 10, 10)] + [(0, 0, 10, 10)] * 10
    assert mended(boxes, 10) == (95, 0, 10, 10)


def test_a_box_does_not_overshoot_the_edge_of_the_picture():
    boxes = [(max(40 - 5 * index, 0), 0, min(60 - 5 * index, 20), 40) for index in range(12)]
    assert mended(boxes, 11)[0] == 0


def test_pictures_that_are_seconds_apart_say_nothing_of_each_other():
    boxes = [(0, 0, 10, 10), (30, 5, 22, 9), (35, 0, 10, 10)]
    assert mended(boxes, 1, rate=0.5) == boxes[1]

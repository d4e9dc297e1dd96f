"""Work that threads share is all done, and its errors are not lost."""

import pytest

from bgsub.runtime.threads import for_each


@pytest.mark.parametrize("threads", [1, 2, 9])
def test_each_item_is_worked_on_once(threads):
    done = []
    for_each(done.append, range(7), threads)
    assert sorted(done) == list(range(7))


@pytest.mark.parametrize("divisors", [[0, 1], [1, 0]])
def test_an_error_in_any_thread_is_raised(divisors):
    with pytest.raises(ZeroDivisionError):
        for_each(lambda divisor: 1 / divisor, divisors, 2)

import signal
import time
from contextlib import suppress

import pytest

from lsmjax.process.interrupts import sure_interrupts


class Garbage:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def turned_into_another_error():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError from None


def caught():
    with suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def as_in_a_terminal():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("swallow", [Garbage, caught, turned_into_another_error])
def test_a_swallowed_interrupt_still_stops_the_work(swallow):
    with pytest.raises(KeyboardInterrupt), sure_interrupts():
        swallow()
        for steps in range(1000):  # noqa: B007
            time.sleep(0.01)
    assert locals().get("steps", 0) < 999


def test_cleaning_up_is_not_cut_short():
    undone = []
    with pytest.raises(KeyboardInterrupt), sure_interrupts():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            signal.raise_signal(signal.SIGINT)
            time.sleep(0.05)
            undone.append(True)
    assert undone

"""GLib hands over each D-Bus call as an idle source of the default priority."""

import os

import pytest
from gi.repository import GLib

from ledbld.base.clock import SECOND, Timer
from ledbld.base.loop import Loop
from tests.support.waiting import PATIENCE_S


def call_from_the_bus(action):
    GLib.idle_add(action, priority=GLib.PRIORITY_DEFAULT)


@pytest.fixture
def chattering():
    """A loop with a descriptor that is always ready, and the list of its turns."""
    loop, turns, fd = Loop(), [], os.eventfd(1)
    unwatch = loop.watch(fd, lambda: turns.append("edge"))
    give_up = Timer(loop, loop.quit)
    give_up.start(PATIENCE_S * SECOND)
    yield loop, turns
    give_up.cancel()
    unwatch()
    os.close(fd)


def test_a_line_that_never_rests_lets_a_call_in_and_then_outranks_the_next(chattering):
    loop, turns = chattering

    def first_call():
        turns.append("call")
        call_from_the_bus(second_call)

    def second_call():
        turns.append("call")
        loop.quit()

    call_from_the_bus(first_call)
    loop.run()
    assert turns.count("call") == 2
    assert turns[turns.index("call") :].count("edge") > 2

"""Main loop priorities: a busy event source must not starve D-Bus calls."""

import os

import pytest
from gi.repository import GLib

from ledbld.base.clock import SECOND, Timer
from ledbld.base.loop import Loop
from tests.support.waiting import PATIENCE_S


def queue_dbus_call(action):
    """Queues `action` as GLib queues a D-Bus call: as an idle source of default priority."""
    GLib.idle_add(action, priority=GLib.PRIORITY_DEFAULT)


@pytest.fixture
def chattering():
    """A loop with a descriptor that is always ready, and the list of dispatched callbacks."""
    loop, dispatched, fd = Loop(), [], os.eventfd(1)
    unwatch = loop.watch(fd, lambda: dispatched.append("edge"))
    timeout = Timer(loop, loop.quit)
    timeout.start(PATIENCE_S * SECOND)
    yield loop, dispatched
    timeout.cancel()
    unwatch()
    os.close(fd)


def test_a_chattering_line_yields_to_a_dbus_call_and_then_regains_priority(chattering):
    loop, dispatched = chattering

    def first_call():
        dispatched.append("call")
        queue_dbus_call(second_call)

    def second_call():
        dispatched.append("call")
        loop.quit()

    queue_dbus_call(first_call)
    loop.run()
    assert dispatched.count("call") == 2
    assert dispatched[dispatched.index("call") :].count("edge") > 2

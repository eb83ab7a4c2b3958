"""A night line that panels share is not watched while all of them have muted its edges."""

from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock

from ledbld.backend.linux import backend, gpio
from ledbld.config.schema import Pin


def test_the_descriptor_is_watched_only_while_a_panel_wants_edges(monkeypatch):
    watches, edges = [], []

    def watch(fd, action):
        watches.append(action)
        return partial(watches.remove, action)

    monkeypatch.setattr(gpio, "_request", Mock())
    opener = partial(gpio.GpioInput, Mock(), Pin(line="L"), Mock(), SimpleNamespace(watch=watch))
    shared = backend._SharedInput()
    main, rear = (shared.open(opener, partial(edges.append, name)) for name in ("main", "rear"))
    main.mute_edges(True)
    (on_readable,) = watches
    on_readable()
    assert edges == ["rear"]
    rear.mute_edges(True)
    assert watches == []
    main.mute_edges(False)
    assert len(watches) == 1
    main.close()
    rear.close()
    assert watches == []

"""`ledblctl sweep`: the changes that are hardest to make legally, for a capture."""

import time
from collections.abc import Iterator

from ledbld.cli.client import RemotePanel
from ledbld.cli.common import CommandError

# Ten cycles at the lowest frequency that a ROHM chip takes.
DWELL_S = 0.1
FADE_MS = 1000
START_S = 2


def _steps(highest: int) -> Iterator[tuple[int, int]]:
    """Each is a level and a fade. The period changes most near the two ends."""
    middle = highest // 2
    for level in (1, highest, 1, middle, highest - 1, highest, highest - 1, 2, 1):
        yield level, 0
    yield highest, FADE_MS
    yield 1, FADE_MS
    for level in (0, 1, highest, 0, highest, middle, 0, middle):
        yield level, 0


def sweep(panel: RemotePanel) -> None:
    """The daemon puts the level back, even if this process is killed."""
    name, highest = panel.properties["Name"], panel.properties["MaxBrightness"]
    if not panel.properties["Power"]:
        raise CommandError(f"{name} is switched off; run `ledblctl on` first")
    (cookie,) = panel.call("Inhibit", "s", "ledblctl sweep")
    panel.call("ReportActivity")
    for level, fade_ms in _steps(highest):
        panel.call("PreviewBrightness", "uu", level, fade_ms)
        # With no pause in the dark, the chip gets the shortest reset that ledbld makes.
        if level:
            time.sleep(fade_ms / 1000)
            _await_start(panel)
            time.sleep(DWELL_S)
            if limit := panel.properties["LimitedBy"]:
                raise CommandError(
                    f"{name} is limited by {limit}, and a sweep needs every level; end its cause, "
                    "or take its table out of the configuration and reload"
                )
    panel.call("EndPreview")
    panel.call("Uninhibit", "u", cookie)


def _await_start(panel: RemotePanel) -> None:
    deadline = time.monotonic() + START_S
    panel.refresh()
    while not panel.properties["ActualBrightness"] and time.monotonic() < deadline:
        time.sleep(DWELL_S / 10)
        panel.refresh()

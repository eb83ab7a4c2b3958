"""`ledblctl sweep`: the changes that are hardest to make legally, for a capture."""

import time
from collections.abc import Iterator

from ledbld.cli.client import RefusedError, RemotePanel

# Ten cycles at the lowest frequency that a ROHM chip takes.
DWELL_S = 0.1
FADE_MS = 1000
START_S = 2


def _steps(highest: int) -> Iterator[tuple[int, int]]:
    """Yields each level with its fade. The period changes most near the two ends."""
    middle = highest // 2
    for level in (1, highest, 1, middle, highest - 1, highest, highest - 1, 2, 1):
        yield level, 0
    yield highest, FADE_MS
    yield 1, FADE_MS
    for level in (0, 1, highest, 0, highest, middle, 0, middle):
        yield level, 0


def sweep(panel: RemotePanel) -> None:
    """Drives each step. The daemon puts the level back, even if this process is killed."""
    if not panel.properties["Power"]:
        raise RefusedError(f"{panel.name} is switched off; run `ledblctl on` first")
    (cookie,) = panel.call("Inhibit", "s", "ledblctl sweep")
    try:
        panel.call("ReportActivity")
        for level, fade_ms in _steps(panel.properties["MaxBrightness"]):
            panel.call("PreviewBrightness", "uu", level, fade_ms)
            # With no pause in the dark, the chip gets the shortest reset that ledbld makes.
            if level:
                time.sleep(fade_ms / 1000)
                _await_level(panel, level)
                time.sleep(DWELL_S)
    finally:
        panel.call("EndPreview")
        panel.call("Uninhibit", "u", cookie)


def _await_level(panel: RemotePanel, level: int) -> None:
    # The idle ceiling may still be lifting.
    deadline = time.monotonic() + START_S + panel.properties["FadeMs"] / 1000
    while True:
        panel.refresh()
        if panel.properties["State"] in ("recovering", "faulted"):
            raise RefusedError(
                f"{panel.name} has a fault; see `ledblctl faults`, and mend that first"
            )
        if panel.properties["ActualBrightness"] == level:
            return
        if time.monotonic() > deadline:
            limit = panel.properties["LimitedBy"] or "another program"
            raise RefusedError(
                f"{panel.name} is limited by {limit}, and a sweep needs every level; end its "
                "cause, or take its table out of the configuration and reload"
            )
        time.sleep(DWELL_S / 10)

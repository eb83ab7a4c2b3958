"""Suspend, resume, shutdown and stop, which apply to all panels at once."""

from collections.abc import Iterable

from ledbld.base.clock import Action
from ledbld.panel.changes import Cause
from ledbld.panel.panel import Panel
from ledbld.panel.suspend_tracker import Announcer


class Panels(dict[str, Panel]):
    """The daemon's panels, by name."""

    def __init__(self, panels: Iterable[Panel]) -> None:
        super().__init__((panel.name, panel) for panel in panels)
        self.stopping = self.shutting_down = False
        self._settling: list[Panel] = []
        self._when_settled: Action | None = None

    def suspend(self, done: Action) -> None:
        """Calls `done` when every chip whose pins ledbld drives is in reset."""
        if not self.stopping:
            for panel in self.values():
                panel.suspend(Announcer.LOGIND)
            self._settle(self.values(), Cause.SUSPEND, done)

    def resume(self) -> None:
        if not self.stopping:
            self._when_settled = None
            for panel in self.values():
                panel.resume(Announcer.LOGIND)

    def begin_shutdown(self, done: Action) -> None:
        """Keeps the backlights as they are until `stop`, which comes at the end of a shutdown.

        A panel with `on_stop = "keep"` gets its final level now, while systemd-backlight can still
        save it. `done` is called when that level has been set.
        """
        if self.stopping:
            return
        self.shutting_down = True
        kept_on = [panel for panel in self.values() if not panel.config.off_at_stop]
        for panel in self.values():
            panel.idle.paused = True
        for panel in kept_on:
            panel.stop()
        self._settle(kept_on, Cause.STOP, done)

    def stop(self, done: Action) -> None:
        """Applies each panel's `on_stop`, and calls `done` when the outputs have settled."""
        self.stopping = True
        for panel in self.values():
            panel.stop()
        self._settle(self.values(), Cause.STOP, done)

    def _settle(self, panels: Iterable[Panel], cause: Cause, done: Action) -> None:
        self._when_settled, self._settling = None, list(panels)
        for panel in self._settling:
            panel.finish_fades(cause)
            if self._check_settled not in panel.listeners:
                panel.listeners.append(self._check_settled)
        self._when_settled = done
        self._check_settled()

    def _check_settled(self) -> None:
        if self._when_settled and all(panel.settled for panel in self._settling):
            done, self._when_settled = self._when_settled, None
            done()

"""Suspend, resume and stop, which apply to all panels at once."""

from collections.abc import Iterable

from ledbld.base.clock import Action
from ledbld.panel.controller import Cause
from ledbld.panel.panel import Panel


class Panels(dict[str, Panel]):
    """The daemon's panels, by name."""

    def __init__(self, panels: Iterable[Panel]) -> None:
        super().__init__((panel.name, panel) for panel in panels)
        self.stopping = False
        self._when_settled: Action | None = None

    def suspend(self, done: Action) -> None:
        """Calls `done` when every chip whose pins ledbld drives is in reset."""
        if not self.stopping:
            for panel in self.values():
                panel.suspend()
            self._settle(Cause.SUSPEND, done)

    def resume(self) -> None:
        if not self.stopping:
            self._when_settled = None
            for panel in self.values():
                panel.resume()

    def stop(self, done: Action) -> None:
        """Applies each panel's `on_stop`, and calls `done` when the outputs have settled."""
        self.stopping = True
        for panel in self.values():
            panel.stop()
        self._settle(Cause.STOP, done)

    def _settle(self, cause: Cause, done: Action) -> None:
        for panel in self.values():
            panel.finish_fades(cause)
            if self._check_settled not in panel.listeners:
                panel.listeners.append(self._check_settled)
        self._when_settled = done
        self._check_settled()

    def _check_settled(self) -> None:
        if self._when_settled and all(panel.settled for panel in self.values()):
            done, self._when_settled = self._when_settled, None
            done()

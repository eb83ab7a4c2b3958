"""The events that concern every panel."""

from collections.abc import Iterable

from ledbld.base.clock import Action
from ledbld.panel.panel import Panel
from ledbld.policy.ceilings import Ceiling


class Panels(dict[str, Panel]):
    def __init__(self, panels: Iterable[Panel]) -> None:
        super().__init__((panel.name, panel) for panel in panels)
        self.stopping = False
        self._when_at_rest: Action | None = None

    def suspend(self, done: Action) -> None:
        """Calls `done` when every chip whose pins ledbld drives is in reset."""
        if not self.stopping:
            for panel in self.values():
                if panel.output.MUST_BE_OFF_FOR_SUSPEND:
                    panel.set_ceiling(Ceiling.SUSPEND, 0, 0)
            self._come_to_rest(done)

    def resume(self) -> None:
        if not self.stopping:
            self._when_at_rest = None
            for panel in self.values():
                panel.control.devices_changed()
                panel.idle.report_activity()
                panel.set_ceiling(Ceiling.SUSPEND, None)

    def stop(self, done: Action) -> None:
        """Turns off the panels that are not to be kept lit, and then calls `done`."""
        self.stopping = True
        for panel in self.values():
            panel.stop()
        self._come_to_rest(done)

    def _come_to_rest(self, done: Action) -> None:
        for panel in self.values():
            panel.finish_fades()
            if self._check_rest not in panel.listeners:
                panel.listeners.append(self._check_rest)
        self._when_at_rest = done
        self._check_rest()

    def _check_rest(self) -> None:
        if self._when_at_rest and all(panel.control.at_rest for panel in self.values()):
            done, self._when_at_rest = self._when_at_rest, None
            done()

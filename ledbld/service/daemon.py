"""All the panels, and the events that concern them all."""

from ledbld.backend.ports import Backend
from ledbld.base.clock import Action, Clock
from ledbld.chips.catalog import chips_for
from ledbld.config.reload import merge
from ledbld.config.schema import Config
from ledbld.inputs.hub import InputHub
from ledbld.inputs.panel_inputs import PanelInputs
from ledbld.panel.panel import Panel
from ledbld.state.memory import Memory


class Daemon:
    """Touches no device before `start`."""

    def __init__(self, config: Config, backend: Backend, clock: Clock, memory: Memory) -> None:
        self._config = config
        self._backend = backend
        self._clock = clock
        self._memory = memory
        self._hub = InputHub(backend, clock)
        self._when_at_rest: Action | None = None
        self._stopping = False
        self.panels = {
            name: Panel(name, chip, backend.board(name), clock, memory.restore(name, chip.config))
            for name, chip in chips_for(config).items()
        }
        self.inputs = {
            name: PanelInputs(panel, backend, self._hub, clock)
            for name, panel in self.panels.items()
        }
        for panel in self.panels.values():
            memory.follow(panel)
            panel.listeners.append(self._check_rest)

    def start(self) -> None:
        self._backend.watch_devices(self.devices_changed)
        for panel in self.panels.values():
            panel.start()
        self._backend.release_unclaimed()
        self._configure_inputs()

    def devices_changed(self) -> None:
        for name, panel in self.panels.items():
            panel.devices_changed()
            self.inputs[name].retry_devices()
        self._backend.release_unclaimed()
        self._hub.rescan()

    def reload(self, config: Config) -> list[str]:
        """Returns the keys whose change has to wait for a restart."""
        tables, deferred = merge(self._config, config)
        self._config = self._config.model_copy(update={"panel": tables})
        for name, panel in self.panels.items():
            if tables[name] != panel.config:
                panel.reconfigure(tables[name])
        self._configure_inputs()
        return deferred

    def suspend(self, done: Action) -> None:
        """Calls `done` when every chip is in reset."""
        if self._stopping:
            return
        for panel in self.panels.values():
            panel.facts.suspended = True
        self._come_to_rest(done)

    def resume(self) -> None:
        if self._stopping:
            return
        self._when_at_rest = None
        for name, panel in self.panels.items():
            panel.devices_changed()
            self.inputs[name].report_activity()
            panel.facts.suspended = False
            panel.update()

    def stop(self, done: Action) -> None:
        """Turns off the panels that are not to be kept lit, and then calls `done`."""
        self._stopping = True
        for panel in self.panels.values():
            panel.facts.stopping = panel.config.on_stop == "off"
        self._come_to_rest(done)

    def close(self) -> None:
        """Leaves every pin as it is. The lines of a stopped panel become free for others."""
        for panel in self.panels.values():
            if panel.facts.stopping:
                panel.close()
        self._backend.release_unclaimed()
        for name, panel in self.panels.items():
            panel.close()
            self.inputs[name].close()
        self._hub.subscribe([])
        self._memory.close()
        self._backend.close()

    def _configure_inputs(self) -> None:
        for inputs in self.inputs.values():
            inputs.configure()
        self._hub.subscribe(inputs for inputs in self.inputs.values() if inputs.needs_devices)

    def _come_to_rest(self, done: Action) -> None:
        for panel in self.panels.values():
            panel.update(fade_ms=0)
        self._when_at_rest = done
        self._check_rest()

    def _check_rest(self) -> None:
        if self._when_at_rest and all(panel.at_rest for panel in self.panels.values()):
            done, self._when_at_rest = self._when_at_rest, None
            done()

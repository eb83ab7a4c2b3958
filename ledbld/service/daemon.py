"""Connects the panels to their inputs and their stored state."""

from dataclasses import replace

from ledbld.backend.ports import Backend
from ledbld.base.clock import SECOND, Action, Timer, WallClock
from ledbld.chips.catalog import chips_for
from ledbld.config.constants import KERNEL
from ledbld.config.schema import INPUT_CEILINGS, Config, PanelConfig
from ledbld.inputs.activity import TouchGuard
from ledbld.inputs.hub import InputHub
from ledbld.inputs.keys import ToggleKey
from ledbld.inputs.panel_inputs import PanelInputs
from ledbld.panel.panel import Panel
from ledbld.panel.panels import Panels
from ledbld.state.store import StateStore

POLL_INTERVAL_NS = 5 * SECOND
RELOADABLE_KEYS = ("brightness", "recovery", "idle", "on_stop", *INPUT_CEILINGS)


def _merge_config(running: Config, loaded: Config) -> tuple[dict[str, PanelConfig], list[str]]:
    """Returns the panels' tables after a reload, and the changed keys that need a restart."""
    panels = dict(running.panel)
    deferred = [f"panel.{name}" for name in sorted(running.panel.keys() ^ loaded.panel.keys())]
    for name, old in running.panel.items():
        if not (new := loaded.panel.get(name)):
            continue
        reloaded = {key: getattr(new, key) for key in RELOADABLE_KEYS}
        # The maximum cannot change, because clients have scaled their levels to it.
        reloaded["brightness"] = replace(new.brightness, max=old.brightness.max)
        if KERNEL in (old.chip, new.chip):
            # With that chip, [backlight] selects the output device, and is not an input.
            del reloaded["backlight"]
        panels[name] = replace(old, **reloaded)
        deferred += [
            f"panel.{name}.{'brightness.max' if key == 'brightness' else key}"
            for key in vars(new)
            if getattr(panels[name], key) != getattr(new, key)
        ]
    return panels, deferred


class Daemon:
    """Owns all panels and their inputs. It accesses no device before `start`."""

    def __init__(
        self, config: Config, backend: Backend, clock: WallClock, store: StateStore
    ) -> None:
        self._config = config
        self._backend = backend
        self._clock = clock
        self._store = store
        self._poll_timer = Timer(clock, self._poll)
        self._poll_interval_ns: float = POLL_INTERVAL_NS
        self._after_poll: list[Action] = []
        self._hub = InputHub(backend, clock)
        self._guard = TouchGuard(self._hub, clock)
        self.panels = Panels(
            Panel(name, chip, backend.board(name), clock, store.restore(name, chip.config))
            for name, chip in chips_for(config).items()
        )
        self._toggle_key = ToggleKey(self.panels.values(), clock)
        self.inputs = {
            name: PanelInputs(panel, backend, self._hub, self._guard, clock, self._open_devices)
            for name, panel in self.panels.items()
        }
        for panel in self.panels.values():
            store.track(panel)

    def start(self) -> None:
        self._backend.watch_devices(self.devices_changed)
        self._backend.watch_resume(self._poll)
        # Open all panels before starting any: one may hold a PWM period that another must change.
        for panel in self.panels.values():
            panel.open()
        for panel in self.panels.values():
            panel.start()
        self._backend.release_unclaimed()
        self._store.remove_format_1_records()
        self._configure_inputs()
        self._poll_timer.start(self._poll_interval_ns)

    def call_periodically(self, action: Action, max_interval_ns: float) -> None:
        """Calls `action` after each poll of the panels, so that it needs no wake-up of its own."""
        self._after_poll.append(action)
        self._poll_interval_ns = min(self._poll_interval_ns, max_interval_ns)
        self._poll_timer.start(self._poll_interval_ns)

    def devices_changed(self) -> None:
        """Handles a hotplug event: checks the open devices, and retries the missing ones."""
        for name, panel in self.panels.items():
            panel.check_devices()
            self.inputs[name].retry_devices()
        self._backend.release_unclaimed()
        self._hub.rescan()

    def mounts_changed(self) -> None:
        self._store.mounts_changed()

    def reload(self, config: Config) -> list[str]:
        """Applies a new configuration. Returns the changed keys that need a restart."""
        tables, deferred = _merge_config(self._config, config)
        self._config = Config(panel=tables)
        for name, panel in self.panels.items():
            if tables[name] != panel.config:
                panel.reconfigure(tables[name])
        self._configure_inputs()
        return deferred

    def begin_shutdown(self, done: Action) -> None:
        """Saves the state for the last time, since its file system is about to be unmounted."""
        self._store.close()
        self.panels.begin_shutdown(done)

    def close(self) -> None:
        """Releases the devices, and leaves every pin at its present level.

        The GPIO lines of a panel that has been stopped become free for other programs. At a
        shutdown they stay driven where that is possible.
        """
        self._poll_timer.cancel()
        # Close the store first, so that it does not record the inputs withdrawing their values.
        self._store.close()
        for panel in self.panels.values():
            if self.panels.stopping and not self.panels.shutting_down and panel.config.off_at_stop:
                panel.close()
        self._backend.release_unclaimed()
        for name, panel in self.panels.items():
            panel.close()
            self.inputs[name].close()
        self._hub.subscribe([])
        self._backend.close()

    def _poll(self) -> None:
        self._poll_timer.start(self._poll_interval_ns)
        for panel in self.panels.values():
            panel.poll()
        for action in self._after_poll:
            action()

    def _configure_inputs(self) -> None:
        for inputs in self.inputs.values():
            inputs.configure()
        self._open_devices()

    def _open_devices(self) -> None:
        self._hub.subscribe([self._toggle_key, *self.inputs.values()])

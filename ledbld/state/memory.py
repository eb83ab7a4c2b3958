"""Gives each panel its first facts, and records them as they change."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.base.clock import Clock
from ledbld.config.schema import PanelConfig
from ledbld.panel.panel import Moment, Panel
from ledbld.policy.curve import level_at_percent
from ledbld.policy.setting import Setting
from ledbld.state import moment
from ledbld.state.choice import Choice, SavedChoices
from ledbld.state.fault_memory import FaultMemory
from ledbld.state.live import LiveRecord, read_format_1
from ledbld.state.past import Past, SavedPasts
from ledbld.state.saved import Writer


def _at_boot(choice: Choice, config: PanelConfig) -> Setting:
    """Nobody can turn up a panel that they cannot read."""
    setting = choice.setting(config)
    floor = level_at_percent(config.brightness.restore_min_percent, config.brightness.max)
    if setting.night_level and config.night:
        configured = level_at_percent(config.night.ceiling_percent, config.brightness.max)
        setting = setting._replace(night_level=max(setting.night_level, min(floor, configured)))
    if setting.level < floor:
        setting = setting._replace(level=floor, last_lit=floor, shift=0)
    return setting


class Memory:
    """With neither directory, every start is at the default level and with no past."""

    def __init__(
        self,
        state_dir: Path | None,
        runtime_dir: Path | None,
        clock: Clock,
        new_writer: Callable[[], Writer],
    ) -> None:
        self._runtime_dir = runtime_dir
        self._clock = clock
        self._closing = ExitStack()
        self._choices = SavedChoices(state_dir, clock, new_writer()) if state_dir else None
        self._pasts = SavedPasts(state_dir, clock, new_writer()) if state_dir else None
        self._live: dict[str, LiveRecord | None] = {}
        self._followed: dict[str, tuple[Panel, FaultMemory]] = {}
        if self._choices and self._pasts:
            self._choices.on_late_entry = self._take_late_choice
            self._pasts.on_late_entry = self._take_late_past
            self._closing.callback(self._choices.close)
            self._closing.callback(self._pasts.close)

    def restore(self, name: str, config: PanelConfig) -> Moment:
        live = self._live[name] = self._open(f"{name}.2")
        first = read_format_1(self._runtime_dir / f"{name}.1") if self._runtime_dir else None
        choice = self._choices.entries.get(name) if self._choices else None
        found = Moment(
            _at_boot(choice, config) if choice else Choice.default(config).setting(config)
        )
        if record := first or (live and live.read()):
            with suppress(ValueError, TypeError, LookupError):
                found = moment.parse(record, config)
        return found._replace(idling_unknown=first is not None)

    def follow(self, panel: Panel) -> None:
        saved, live, name = self._choices, self._live[panel.name], panel.name
        if not saved and not live:
            return
        known: tuple[Moment, PanelConfig] | None = None
        # A crash may have come before a save, or the file's defaults may have been edited.
        last = saved.entries.get(name) if saved else None
        chosen = last or Choice.of(Choice.default(panel.config).setting(panel.config), panel.config)

        def record() -> None:
            nonlocal known, chosen
            now = panel.moment
            if known and known[1] is panel.config and known[0] == now:
                return
            known = now, panel.config
            choice = Choice.of(panel.setting, panel.config)
            if live:
                live.write(moment.stored(now, choice))
            if saved and choice != chosen:
                chosen = choice
                saved.record(name, choice)

        panel.listeners.append(record)
        faults = FaultMemory(panel, self._pasts, self._open(f"{name}.faults.2"), self._clock)
        self._closing.callback(faults.close)
        self._followed[name] = panel, faults

    def started(self) -> None:
        """Each record of format 2 has now been written."""
        if self._runtime_dir:
            for name in self._followed:
                with suppress(OSError):
                    (self._runtime_dir / f"{name}.1").unlink()

    def mounts_changed(self) -> None:
        for saved in (self._choices, self._pasts):
            if saved:
                saved.look_again()

    def close(self) -> None:
        self._closing.close()

    def _open(self, file_name: str) -> LiveRecord | None:
        if not self._runtime_dir:
            return None
        live = LiveRecord(self._runtime_dir / file_name)
        self._closing.callback(live.close)
        return live

    def _take_late_choice(self, name: str, choice: Choice) -> None:
        """What the user has chosen meanwhile goes first."""
        if name in self._followed and self._choices:
            panel, _ = self._followed[name]
            if name in self._choices.recorded:
                panel.restore_corrections(choice.corrections)
            else:
                panel.restore(_at_boot(choice, panel.config))

    def _take_late_past(self, name: str, past: Past) -> None:
        if name in self._followed:
            self._followed[name][1].take_late(past)

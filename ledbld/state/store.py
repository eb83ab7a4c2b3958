"""Restores each panel's state at the start, and stores it whenever it changes.

This module also defines the format of the runtime record NAME.2, which holds a `Snapshot`.
"""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ledbld.backend.ports import SuspendCounters
from ledbld.base.clock import Clock
from ledbld.config.schema import PanelConfig
from ledbld.panel.panel import Hold, Panel, Snapshot
from ledbld.policy.ceilings import LIFTED, Ceiling
from ledbld.policy.curve import level_at_percent
from ledbld.policy.fade import Fade
from ledbld.policy.setting import Setting
from ledbld.state.fault_history import FaultHistory
from ledbld.state.fault_store import FaultStore, HistoryFile
from ledbld.state.runtime_record import RuntimeRecord, read_format_1
from ledbld.state.saved_file import Writer
from ledbld.state.settings_file import SavedSettings, SettingsFile

log = logging.getLogger(__name__)

RAISED = "%s: raising the saved %s from %d to %d, because of brightness.restore_min_percent"


def _to_record(snapshot: Snapshot, settings: SavedSettings) -> dict[str, Any]:
    """Converts a snapshot to a runtime record.

    Its times are from the monotonic clock, which all processes share.
    """
    setting = snapshot.setting
    return {
        "choice": settings.stored(),
        "power": setting.power,
        "last_lit": setting.last_on_level,
        "lux": setting.lux,
        "by_hand": setting.manual,
        "unplaced": setting.level_pending,
        "held": setting.last_auto_level,
        "fade": snapshot.fade,
        "ceilings": dict(snapshot.ceilings),
        "active_ns": snapshot.active_ns,
        "asleep": snapshot.asleep,
        "darkened": snapshot.external_zero,
        "holds": snapshot.holds,
        "suspends": snapshot.suspends,
    }


def _from_record(record: dict[str, Any], config: PanelConfig) -> Snapshot:
    """Converts a runtime record to a snapshot, adapted to the present configuration.

    Raises ValueError, TypeError or LookupError if the record is damaged.
    """
    settings = SavedSettings.parse(record["choice"])
    setting = settings.setting(config)._replace(power=bool(record["power"]))
    if "fade" not in record:
        return Snapshot(setting)

    def scaled(level: float) -> float:
        same = level == LIFTED or settings.max == config.brightness.max
        return float(level) if same else settings.scaled(level, config)

    def fade(start: float, target: float, began_ns: int, duration_ns: int) -> Fade:
        return Fade(scaled(start), scaled(target), int(began_ns), int(duration_ns))

    setting = setting._replace(last_on_level=settings.scaled(record["last_lit"], config))
    if config.ambient:
        lux, manual = record["lux"], record["by_hand"]
        setting = setting._replace(
            lux=None if lux is None else float(lux),
            manual=manual and (float(manual[0]), settings.scaled(manual[1], config)),
            level_pending=bool(record["unplaced"]),
            last_auto_level=settings.scaled(record["held"], config),
        )
    # Drop the ceiling of an input that is no longer configured, because nothing would lift it.
    kept = {Ceiling.POWER, Ceiling.IDLE, *config.input_ceilings}
    ceilings = tuple(
        (Ceiling(name), fade(*each))
        for name, each in dict(record["ceilings"]).items()
        if name in kept
    )
    night_fade = dict(ceilings).get(Ceiling.NIGHT)
    if setting.night and night_fade and night_fade.target != LIFTED:
        setting = setting._replace(
            night=setting.night._replace(active=True, off=not night_fade.target)
        )
    active_ns = record["active_ns"] and int(record["active_ns"])
    asleep, zero = bool(record["asleep"]), bool(record.get("darkened"))
    suspends = record.get("suspends") and SuspendCounters(*map(int, record["suspends"]))
    holds = tuple(
        Hold(str(bus), str(owner), int(cookie), settings.scaled(level, config), str(reason))
        for bus, owner, cookie, level, reason in record.get("holds", ())
    )
    return Snapshot(
        setting,
        fade(*record["fade"]),
        ceilings,
        active_ns,
        asleep,
        external_zero=zero,
        holds=holds,
        suspends=suspends,
    )


def _boot_setting(name: str, settings: SavedSettings, config: PanelConfig) -> Setting:
    """Returns the setting to boot with, raised if needed so that the screen is readable."""
    setting = settings.setting(config)
    floor = level_at_percent(config.brightness.restore_min_percent, config.brightness.max)
    if setting.night and (configured := config.night_level):
        level = max(setting.night.level, min(floor, configured.level))
        if level > setting.night.level:
            log.info(RAISED, name, "night level", setting.night.level, level)
        setting = setting._replace(night=setting.night._replace(level=level))
    if setting.level < floor:
        log.info(RAISED, name, "level", setting.level, floor)
        setting = setting._replace(level=floor, last_on_level=floor, pending_steps=0)
    return setting


class StateStore:
    """Loads and stores all panels' state. With neither directory, it stores nothing."""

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
        self._settings_file = SettingsFile(state_dir, clock, new_writer()) if state_dir else None
        self._history_file = HistoryFile(state_dir, clock, new_writer()) if state_dir else None
        self._runtime: dict[str, RuntimeRecord | None] = {}
        self._tracked: dict[str, tuple[Panel, FaultStore]] = {}
        if self._settings_file and self._history_file:
            self._settings_file.on_late_entry = self._on_late_settings
            self._history_file.on_late_entry = self._on_late_history
            self._closing.callback(self._settings_file.close)
            self._closing.callback(self._history_file.close)

    def restore(self, name: str, config: PanelConfig) -> Snapshot:
        """Returns a panel's initial state: the runtime record, saved settings, or the defaults."""
        runtime = self._runtime[name] = self._open(f"{name}.2")
        format_1 = read_format_1(self._runtime_dir / f"{name}.1") if self._runtime_dir else None
        settings = self._settings_file.entries.get(name) if self._settings_file else None
        found = None
        if record := format_1 or (runtime and runtime.read()):
            with suppress(ValueError, TypeError, LookupError):
                found = _from_record(record, config)
                log.debug("%s: carrying on from the previous daemon's state", name)
        found = found or Snapshot(
            _boot_setting(name, settings, config)
            if settings
            else SavedSettings.default(config).setting(config)
        )
        return found._replace(idle_state_unknown=format_1 is not None)

    def track(self, panel: Panel) -> None:
        """Restores the panel's faults, and stores its state from now on. Call `restore` first."""
        saved, runtime, name = self._settings_file, self._runtime[panel.name], panel.name
        if not saved and not runtime:
            return
        recorded: tuple[Snapshot, PanelConfig] | None = None
        # Compare with what is on disk, and not with the panel's setting: a crash may have prevented
        # a save, or the configured defaults may have been edited.
        last = saved.entries.get(name) if saved else None
        saved_settings = last or SavedSettings.of(
            SavedSettings.default(panel.config).setting(panel.config), panel.config
        )

        def record() -> None:
            nonlocal recorded, saved_settings
            now = panel.snapshot
            if recorded and recorded[1] is panel.config and recorded[0] == now:
                return
            recorded = now, panel.config
            settings = SavedSettings.of(panel.setting, panel.config)
            if runtime:
                runtime.write(_to_record(now, settings))
            if saved and settings != saved_settings:
                saved_settings = settings
                saved.record(name, settings)

        panel.listeners.append(record)
        faults = FaultStore(panel, self._history_file, self._open(f"{name}.faults.2"), self._clock)
        self._closing.callback(faults.close)
        self._tracked[name] = panel, faults

    def remove_format_1_records(self) -> None:
        """Removes the records of format 1. Call it once those of format 2 have been written."""
        if self._runtime_dir:
            for name in self._tracked:
                with suppress(OSError):
                    (self._runtime_dir / f"{name}.1").unlink()

    def mounts_changed(self) -> None:
        for saved in (self._settings_file, self._history_file):
            if saved:
                saved.reload_if_changed()

    def close(self) -> None:
        self._closing.close()

    def _open(self, file_name: str) -> RuntimeRecord | None:
        if not self._runtime_dir:
            return None
        runtime = RuntimeRecord(self._runtime_dir / file_name)
        self._closing.callback(runtime.close)
        return runtime

    def _on_late_settings(self, name: str, settings: SavedSettings) -> None:
        """Applies settings from a file that became readable late. A level set meanwhile stays."""
        if name in self._tracked and self._settings_file:
            panel, _ = self._tracked[name]
            config = panel.config
            defaults = SavedSettings.of(SavedSettings.default(config).setting(config), config)
            now = SavedSettings.of(panel.setting, config)._replace(night=None, idle=())
            level_was_set = name in self._settings_file.recorded and now != defaults
            panel.restore_setting(_boot_setting(name, settings, config), keep_level=level_was_set)

    def _on_late_history(self, name: str, fault_history: FaultHistory) -> None:
        if name in self._tracked:
            self._tracked[name][1].add_late_history(fault_history)

"""The user's settings for each panel, as stored in state.json. They never include a ceiling."""

from math import isfinite
from typing import Any, NamedTuple

from ledbld.base.clock import SECOND
from ledbld.config.constants import WEEK_S
from ledbld.config.schema import PanelConfig
from ledbld.policy.ambient import KNOTS, CurveCorrections
from ledbld.policy.curve import level_at_percent
from ledbld.policy.idle import IdleTimes
from ledbld.policy.setting import Setting
from ledbld.state.saved_file import SavedFile

NO_CORRECTIONS = CurveCorrections()
# Release 0.2 stored its corrections under another key, at fewer knots.
KNOTS_BY_KEY = {"fine_corrections": KNOTS, "corrections": 25}
SAVE_DELAY_NS = 1 * SECOND
# Continuous changes are still saved at this interval.
MAX_SAVE_DELAY_NS = 60 * SECOND


class SavedNight(NamedTuple):
    """The night level that the user has set, and the configured `ceiling_percent` at the time."""

    level: int
    ceiling_percent: float
    shift: int = 0


class SavedTime(NamedTuple):
    """An idle time that the user has set. `in_file` is the configured value at the time."""

    key: str
    seconds: float
    in_file: float | None


class SavedSettings(NamedTuple):
    """One panel's entry in state.json.

    `auto` is None for a panel that had no light sensor. `auto_default` is the configured value of
    `auto` at the time. `ambient_shift` is `Setting.pending_steps`. Release 0.1 stored only the
    first four fields.
    """

    level: int
    max: int
    auto: bool | None
    ambient_shift: int
    auto_default: bool | None = None
    corrections: CurveCorrections = NO_CORRECTIONS
    night: SavedNight | None = None
    idle: tuple[SavedTime, ...] = ()

    @classmethod
    def of(cls, setting: Setting, config: PanelConfig) -> "SavedSettings":
        """Returns the entry that stores `setting`."""
        auto, default = (setting.auto, config.ambient.auto) if config.ambient else (None, None)
        max_level = config.brightness.max
        percent, moved, night = config.adjustable_night_percent, setting.night, None
        if percent and moved and moved.was_moved_from(config.night_level):
            night = SavedNight(moved.level, percent, moved.shift)
        times = zip(IdleTimes._fields, setting.idle_times, config.idle_times, strict=True)
        idle = tuple(SavedTime(key, user, old) for key, user, old in times if user is not None)
        optional = default, setting.corrections, night, idle
        return cls(setting.level, max_level, auto, setting.pending_steps, *optional)

    @classmethod
    def default(cls, config: PanelConfig) -> "SavedSettings":
        brightness = config.brightness
        level = level_at_percent(brightness.default_percent, brightness.max)
        return cls(level, brightness.max, None, 0)

    @classmethod
    def parse(cls, stored: Any) -> "SavedSettings":
        match stored:
            case {
                "level": int(level),
                "max": int(max_level),
                "auto": bool() | None as auto,
                "ambient_shift": int(pending_steps),
            } if 0 <= level <= max_level > 0 and abs(pending_steps) <= max_level:
                if isinstance(default := stored.get("auto_default"), bool | None):
                    optional = _parse_corrections(stored), _parse_night(stored, max_level)
                    idle = _parse_idle(stored)
                    return cls(level, max_level, auto, pending_steps, default, *optional, idle)
        raise ValueError("a panel's entry is incomplete or out of range")

    def stored(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"level": self.level, "max": self.max, "auto": self.auto}
        entry["ambient_shift"] = self.ambient_shift
        if self.auto_default is not None:
            entry["auto_default"] = self.auto_default
        if self.corrections != NO_CORRECTIONS:
            entry["fine_corrections"] = self.corrections._asdict()
        if self.night:
            entry["night"] = self.night._asdict()
        if self.idle:
            entry["idle"] = {key: {"seconds": user, "in_file": old} for key, user, old in self.idle}
        return entry

    def scaled(self, level: float, config: PanelConfig) -> int:
        """Converts a stored level to the scale of the present `brightness.max`."""
        return level_at_percent(100 * level / self.max, config.brightness.max)

    def setting(self, config: PanelConfig) -> Setting:
        """Returns the stored settings, adapted to the present configuration."""
        auto = False
        if ambient := config.ambient:
            edited = self.auto_default not in (None, ambient.auto)
            auto = ambient.auto if self.auto is None or edited else self.auto
        level, night = self.scaled(self.level, config), config.night_level
        # An edit of the configuration file overrides the user's earlier choice.
        if night and self.night and self.night.ceiling_percent == config.adjustable_night_percent:
            shift = round(self.night.shift * config.brightness.max / self.max)
            night = night._replace(level=self.scaled(self.night.level, config), shift=shift)
        in_file = config.idle_times._asdict()
        times = {key: user for key, user, old in self.idle if old == in_file[key]}
        return Setting(
            level,
            last_on_level=level or SavedSettings.default(config).level,
            auto=auto,
            corrections=self.corrections,
            night=night,
            idle_times=IdleTimes(**times),
            pending_steps=round(self.ambient_shift * config.brightness.max / self.max),
        )


def _parse_corrections(stored: dict[str, Any]) -> CurveCorrections:
    if not (key := next((key for key in KNOTS_BY_KEY if stored.get(key) is not None), None)):
        return NO_CORRECTIONS
    match stored[key]:
        case {"percents": [*percents], "anchors": [*anchors]} if (
            len(percents) == KNOTS_BY_KEY[key]
            and all(isinstance(percent, float) and isfinite(percent) for percent in percents)
            and all(isinstance(knot, int) and 0 <= knot < len(percents) for knot in anchors)
        ):
            return CurveCorrections.from_coarser(percents, list(dict.fromkeys(anchors)))
    raise ValueError("a panel's corrections are incomplete")


def _parse_night(stored: dict[str, Any], max_level: int) -> SavedNight | None:
    match night := stored.get("night"):
        case None:
            return None
        case {"level": int(level), "ceiling_percent": int() | float() as percent}:
            shift = night.get("shift", 0)
            if 0 < level <= max_level and isinstance(shift, int) and abs(shift) <= max_level:
                return SavedNight(level, percent, shift)
    raise ValueError("a panel's night level is incomplete")


def _parse_idle(stored: dict[str, Any]) -> tuple[SavedTime, ...]:
    def saved_time(key: str) -> SavedTime:
        match times[key]:
            case {"seconds": int(user), "in_file": int() | float() | None as old} if (
                0 <= user <= WEEK_S
            ):
                return SavedTime(key, user, old)
        raise ValueError("a panel's idle time is incomplete")

    if not isinstance(times := stored.get("idle", {}), dict):
        raise ValueError("a panel's idle times are not a table")
    return tuple(saved_time(key) for key in IdleTimes._fields if key in times)


class SettingsFile(SavedFile[SavedSettings]):
    """The file state.json. It is written once the changes pause."""

    NAME = "state.json"
    LABEL = "level"
    ENTRY = SavedSettings
    _changed_ns = _waiting_since_ns = 0

    def record(self, panel_name: str, entry: SavedSettings) -> None:
        self._changed_ns = self.clock.now_ns()
        if not self.unsaved:
            self._waiting_since_ns = self._changed_ns
        super().record(panel_name, entry)

    def wait_ns(self) -> float:
        due_ns = min(self._changed_ns + SAVE_DELAY_NS, self._waiting_since_ns + MAX_SAVE_DELAY_NS)
        return due_ns - self.clock.now_ns()

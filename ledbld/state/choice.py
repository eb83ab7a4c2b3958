"""The user's own settings for a panel, as they are stored. No dimming is ever part of them."""

from typing import Any, NamedTuple

from ledbld.config.schema import PanelConfig
from ledbld.policy.limits import Facts, level_at_percent


class Choice(NamedTuple):
    """`auto` is None for a panel that had no light sensor."""

    level: int
    max: int
    auto: bool | None
    ambient_shift: int

    @classmethod
    def of(cls, facts: Facts, config: PanelConfig) -> "Choice":
        auto = facts.auto if config.ambient else None
        return cls(facts.level, config.brightness.max, auto, facts.ambient_shift)

    @classmethod
    def default(cls, config: PanelConfig) -> "Choice":
        brightness = config.brightness
        level = level_at_percent(brightness.default_percent, brightness.max)
        return cls(level, brightness.max, None, 0)

    @classmethod
    def parse(cls, stored: Any) -> "Choice":
        match stored:
            case {
                "level": int(level),
                "max": int(highest),
                "auto": bool() | None as auto,
                "ambient_shift": int(shift),
            } if 0 <= level <= highest > 0 and abs(shift) <= highest:
                return cls(level, highest, auto, shift)
        raise ValueError("a panel's entry is incomplete or out of range")

    def facts(self, config: PanelConfig) -> Facts:
        """Scaled to today's maximum."""
        highest = config.brightness.max
        auto = config.ambient and (config.ambient.auto if self.auto is None else self.auto)
        return Facts(
            level_at_percent(100 * self.level / self.max, highest),
            auto=bool(auto),
            ambient_shift=round(self.ambient_shift * highest / self.max),
        )

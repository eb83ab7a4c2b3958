"""The tables and keys of the configuration file. Chip-specific rules are in `validation.rules`.

The tables are plain dataclasses, whose annotations stay strings until `type_check` passes them to
pydantic. So the daemon can use a configuration without importing pydantic.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal, dataclass_transform

from ledbld.config.constants import KERNEL
from ledbld.policy.ceilings import Ceiling
from ledbld.policy.curve import level_at_percent
from ledbld.policy.idle import IdleTimes
from ledbld.policy.night_level import NightLevel

if TYPE_CHECKING:
    from pydantic import Field

    from ledbld.config.values import (
        AnyCase,
        BoardValue,
        Channel,
        ClockHz,
        Curve,
        DelayMs,
        DeviceName,
        DevicePattern,
        FadeMs,
        Index,
        IntervalMs,
        Line,
        LongSeconds,
        LongSecondsOrZero,
        LuxCurve,
        MaxLevel,
        Name,
        NonZeroPercent,
        PanelCount,
        Part,
        Percent,
        PinShorthand,
        Positive,
        Seconds,
        TimeOfDay,
    )


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
class Table:
    __pydantic_config__ = {"extra": "forbid", "strict": True, "allow_inf_nan": False}  # noqa: RUF012

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """Accepts a dict for a table, while still checking its values strictly."""
        schema = handler(source)
        handler.resolve_ref_schema(schema)["strict"] = False
        return schema


class Pin(Table):
    """A GPIO line by name, or by offset on a chip."""

    line: Line
    chip: Name | None = None
    active_low: bool | None = None
    bias: Annotated[Literal["pull-up", "pull-down", "disabled"] | None, AnyCase] = None

    def __post_init__(self) -> None:
        if isinstance(self.line, int) and not self.chip:
            raise ValueError('a line number needs its chip; add chip = "label" from `ledbld probe`')

    @property
    def tied(self) -> bool | None:
        """The level that the board fixes, or None for a GPIO line."""
        return {"tied-high": True, "tied-low": False}.get(str(self.line))

    def __str__(self) -> str:
        return f"line {self.line!r}" + (f" of {self.chip!r}" if self.chip else "")


class PwmChannel(Table):
    chip: Name
    channel: Index = 0
    frequency_hz: Positive
    controller: Annotated[Name | None, AnyCase] = None
    clock_hz: ClockHz | None = None
    resolution_ns: Annotated[float, Field(ge=0.001, le=1e7)] = 1
    inverted: bool = False

    @property
    def stated_resolution_ns(self) -> float | None:
        return None if self.resolution_ns == 1 else self.resolution_ns


class DimmingPwm(PwmChannel):
    min_frequency_hz: Positive | None = None


class Limits(Table):
    """The pulse limits of a generic driver. The defaults exclude only implausible values."""

    min_pulse_us: Annotated[float, Field(ge=0, le=10_000)] = 0
    min_frequency_hz: Annotated[float, Field(ge=1, le=1e8)] = 1
    max_frequency_hz: Annotated[float, Field(ge=1, le=1e8)] = 1e8
    fault_delay_ms: DelayMs = 200

    def __post_init__(self) -> None:
        if self.min_frequency_hz > self.max_frequency_hz:
            raise ValueError(
                f"min_frequency_hz is {self.min_frequency_hz:g}; set it below max_frequency_hz"
            )
        if 2 * self.min_pulse_us * self.min_frequency_hz > 1e6:
            raise ValueError("two pulses of min_pulse_us do not fit a period; check its unit")


class Analog(Table):
    device: Name
    channel: Index = 0
    step_mv: Positive
    series_kohm: Positive
    ground_kohm: Positive
    iset_v: Annotated[float, Field(ge=0.5, le=0.7)] | None = None
    min_current_ma: Positive = 1
    max_current_ma: Positive | None = None


class Vout(Table):
    device: Name
    channel: Index = 0
    divider_ratio: Annotated[float, Field(ge=1)]
    min_v: Positive
    max_v: Positive
    interval_ms: IntervalMs = 100

    def __post_init__(self) -> None:
        if self.min_v >= self.max_v:
            raise ValueError(f"min_v is {self.min_v:g}; set it below max_v, {self.max_v:g}")


class Timing(Table):
    reset_ms: Annotated[float, Field(ge=1, le=60_000)] | None = None
    supply_on_ms: Annotated[float, Field(ge=0.1, le=60_000)] = 10
    supply_off_ms: Annotated[float, Field(ge=0, le=2000)] = 0
    pwm_delay_ms: DelayMs = 0
    enable_delay_ms: DelayMs | None = None
    startup_ms: DelayMs = 20
    debounce_ms: Annotated[float, Field(ge=0, le=1000)] = 2
    poll_ms: IntervalMs = 50
    device_wait_ms: DelayMs = 2000


class Brightness(Table):
    max: MaxLevel = 1000
    default_percent: NonZeroPercent = 60
    curve: Curve | None = None
    fade_ms: FadeMs = 200
    floor_percent: Percent | None = None
    ceiling_percent: NonZeroPercent = 100
    restore_min_percent: NonZeroPercent = 5

    def __post_init__(self) -> None:
        if self.floor_percent and self.floor_percent >= self.ceiling_percent:
            raise ValueError(
                f"floor_percent is {self.floor_percent:g}; set it below ceiling_percent, "
                f"{self.ceiling_percent:g}"
            )


class Recovery(Table):
    attempts: Annotated[int, Field(ge=0, le=100)] = 3
    backoff_ms: DelayMs = 100
    give_up: Annotated[Literal["keep", "off"], AnyCase] = "keep"
    healthy_s: LongSeconds = 30
    retry_s: LongSecondsOrZero | None = None

    @property
    def retries_at_growing_intervals(self) -> bool:
        """False if the table asks for a fixed interval, for no retries, or for no resets at all."""
        return self.retry_s is None and self.attempts > 0 and self.give_up == "keep"


class Keys(Table):
    devices: Annotated[list[Name], Field(min_length=1)] = field(default_factory=lambda: ["*"])


class Uleds(Table):
    name: DeviceName | None = None


class Backlight(Table):
    name: DevicePattern | None = None


class Display(Table):
    connector: DeviceName
    interval_ms: IntervalMs = 250


class Idle(Table):
    dim_s: Seconds | None = None
    off_s: Seconds | None = None
    dim_percent: NonZeroPercent = 10
    tap_wakes_only: bool = False
    devices: list[Name] = field(default_factory=lambda: ["*"])
    never_grab: list[Name] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.dim_s and not self.off_s:
            raise ValueError("set dim_s, off_s or both, or remove the table")
        if self.dim_s and self.off_s and self.off_s <= self.dim_s:
            raise ValueError(
                f"off_s counts from the last input too; set it above dim_s, {self.dim_s:g}"
            )


class Night(Table):
    from_: Annotated[TimeOfDay | None, Field(alias="from")] = None
    until: TimeOfDay | None = None
    line: Annotated[Pin, PinShorthand] | None = None
    ceiling_percent: NonZeroPercent = 20
    adjustable: bool = False
    fade_ms: FadeMs = 1000
    debounce_ms: DelayMs = 500
    off_s: Seconds | None = None

    def __post_init__(self) -> None:
        if (self.from_, self.until).count(None) != (2 if self.line else 0):
            raise ValueError("give either both from and until, or a line")
        if self.from_ and self.from_ == self.until:
            raise ValueError(f"from and until are both {self.until}; make them differ")
        if self.line and self.line.tied is not None:
            raise ValueError(
                "a line that is tied high or low cannot signal night; name a GPIO line"
            )


class Ambient(Table):
    device: Name
    channel: Channel | None = None
    lux_per_unit: Annotated[float, Field(ge=-1e6, le=1e6)] = 1
    offset_lux: Annotated[float, Field(ge=-1e9, le=1e9)] = 0
    auto: bool = True
    curve: LuxCurve = field(default_factory=lambda: [(0, 10), (50, 35), (500, 65), (5000, 100)])
    interval_ms: IntervalMs = 500
    smoothing_s: Annotated[float, Field(ge=0, le=3600)] = 1
    hysteresis_percent: Percent = 20
    hysteresis_lux: Annotated[float, Field(ge=0, le=1e6)] = 2
    min_percent: NonZeroPercent = 5
    dwell_s: Annotated[float, Field(ge=0, le=3600)] = 3
    fade_ms: FadeMs = 1000


class Thermal(Table):
    zone: Name | None = None
    hwmon: Name | None = None
    channel: Index = 1
    start_c: Annotated[float, Field(ge=-40, le=150)] = 70
    end_c: Annotated[float, Field(ge=-40, le=150)] = 90
    min_percent: NonZeroPercent = 30
    off_c: Annotated[float, Field(ge=-40, le=150)] | None = None
    failed_percent: NonZeroPercent | None = None
    hysteresis_c: Annotated[float, Field(ge=0, le=50)] = 3
    interval_ms: IntervalMs = 2000

    def __post_init__(self) -> None:
        if bool(self.zone) == bool(self.hwmon):
            raise ValueError("name one sensor, with either zone or hwmon; see `ledbld probe`")
        if self.start_c >= self.end_c:
            raise ValueError(f"start_c is {self.start_c:g}; set it below end_c, {self.end_c:g}")
        if self.off_c is not None and self.off_c < self.end_c:
            raise ValueError(f"off_c is {self.off_c:g}; set it at or above end_c, {self.end_c:g}")


SensorConfig = Vout | Ambient | Thermal


INPUT_CEILINGS = {
    "keys": None,
    "uleds": None,
    "backlight": Ceiling.DISPLAY,
    "display": Ceiling.DISPLAY,
    "night": Ceiling.NIGHT,
    "ambient": None,
    "thermal": Ceiling.THERMAL,
}
"""The tables of `PanelConfig` that configure an input, each with the ceiling that this input sets.

A reload can add, change and remove these tables.
"""


class PanelConfig(Table):
    chip: Part
    limits: Limits | None = None
    dimming: Annotated[str | None, AnyCase] = None
    latch_faults: bool | None = None
    on_stop: Annotated[Literal["off", "keep"] | None, AnyCase] = None
    pwm: DimmingPwm | None = None
    pins: dict[str, Annotated[Pin, PinShorthand]] = field(default_factory=dict)
    analog: Analog | None = None
    sync: PwmChannel | None = None
    vout: Vout | None = None
    board: dict[str, BoardValue] = field(default_factory=dict)
    timing: Timing = field(default_factory=Timing)
    brightness: Brightness = field(default_factory=Brightness)
    recovery: Recovery = field(default_factory=Recovery)
    idle: Idle | None = None
    keys: Keys | None = None
    uleds: Uleds | None = None
    backlight: Backlight | None = None
    display: Display | None = None
    night: Night | None = None
    ambient: Ambient | None = None
    thermal: Thermal | None = None

    @property
    def inputs(self) -> dict[str, Table]:
        """The tables of the inputs that this panel has, by their keys."""
        # On a `kernel` panel, [backlight] names the output.
        keys = (key for key in INPUT_CEILINGS if (key, self.chip) != ("backlight", KERNEL))
        return {key: table for key in keys if (table := getattr(self, key))}

    @property
    def input_ceilings(self) -> set[Ceiling]:
        return {ceiling for key in self.inputs if (ceiling := INPUT_CEILINGS[key])}

    @property
    def inputs_may_limit_level(self) -> bool:
        return bool(self.input_ceilings or self.ambient)

    @property
    def off_at_stop(self) -> bool:
        return self.on_stop == "off" or (not self.on_stop and self.chip != KERNEL)

    @property
    def adjustable_night_percent(self) -> float | None:
        """The initial night ceiling, or None if it is not adjustable."""
        return self.night.ceiling_percent if self.night and self.night.adjustable else None

    @property
    def idle_times(self) -> IdleTimes:
        return IdleTimes(self.idle.dim_s, self.idle.off_s) if self.idle else IdleTimes()

    @property
    def night_level(self) -> NightLevel | None:
        """The initial level of an adjustable night."""
        if not (percent := self.adjustable_night_percent):
            return None
        percents = percent, self.brightness.restore_min_percent
        level, readable = (level_at_percent(each, self.brightness.max) for each in percents)
        return NightLevel(level, readable)

    @property
    def device_name(self) -> str | None:
        """The entry in /sys/class/backlight, if the configuration names one."""
        return self.backlight.name if self.backlight else None


class Config(Table):
    panel: Annotated[dict[str, PanelConfig], PanelCount]

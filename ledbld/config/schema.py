"""The shape of the configuration. What a given chip forbids is in `review.rules`."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Strict,
    Tag,
    field_validator,
    model_validator,
)

from ledbld.policy.curve import Points
from ledbld.policy.fade import MAX_FADE_MS

MAX_PANELS = 16
MAX_LEVELS = 65_535
GENERIC = "generic"
WEEK_S = 7 * 24 * 3600


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _part(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return GENERIC if _lower(value) == GENERIC else value.strip().upper()


def _whole(value: Any) -> Any:
    """TOML makes a float of 24e6."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


AnyCase = BeforeValidator(_lower)
Name = Annotated[str, Field(min_length=1, max_length=255, pattern=r"^[^\x00]*$")]
DeviceName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_:.@-]{0,62}$")]
Index = Annotated[int, Field(ge=0, le=65_535)]
Percent = Annotated[float, Field(ge=0, le=100)]
LitPercent = Annotated[float, Field(gt=0, le=100)]
Positive = Annotated[float, Field(ge=1e-6, le=1e9)]
DelayMs = Annotated[float, Field(ge=0, le=60_000)]
IntervalMs = Annotated[float, Field(ge=10, le=60_000)]
FadeMs = Annotated[int, Field(ge=0, le=MAX_FADE_MS)]
Seconds = Annotated[float, Field(gt=0, le=WEEK_S)]
Point = Annotated[tuple[Annotated[float, Field(ge=0)], Percent], Strict(False)]
PointTable = Annotated[list[Point], Field(min_length=2, max_length=1024)]


def _require_rising(points: Points) -> None:
    for (x0, y0), (x1, y1) in pairwise(points):
        if x1 <= x0 or y1 < y0:
            raise ValueError(
                f"[{x1:g}, {y1:g}] cannot follow [{x0:g}, {y0:g}]; sort the points so that the "
                "first number rises and the second never falls"
            )


class Table(BaseModel):
    # Building each table's validator only as part of the whole saves start-up time and memory.
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, defer_build=True
    )


class Pin(Table):
    """A GPIO line by name, or by offset on a chip."""

    line: Annotated[
        Annotated[Name, Tag("<name>")] | Annotated[Index, Tag("<offset>")],
        Discriminator(lambda line: "<name>" if isinstance(line, str) else "<offset>"),
    ]
    chip: Name | None = None
    active_low: bool | None = None
    bias: Annotated[Literal["pull-up", "pull-down", "disabled"] | None, AnyCase] = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return value
        if not isinstance(value, str):
            raise ValueError(
                'a pin is a line name, { chip = "label", line = 17 }, "tied-high" or "tied-low"'
            )
        tie = _lower(value).replace("_", "-").replace(" ", "-")
        return {"line": tie if tie in ("tied-high", "tied-low") else value}

    @model_validator(mode="after")
    def _offset_needs_chip(self) -> Self:
        if isinstance(self.line, int) and not self.chip:
            raise ValueError('a line number needs its chip; add chip = "label" from `ledbld probe`')
        return self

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
    clock_hz: Annotated[int, BeforeValidator(_whole), Field(ge=1000, le=1_000_000_000)] | None = (
        None
    )
    resolution_ns: Annotated[float, Field(ge=0.001, le=1e7)] = 1
    inverted: bool = False

    @property
    def stated_resolution_ns(self) -> float | None:
        return None if self.resolution_ns == 1 else self.resolution_ns


class DimmingPwm(PwmChannel):
    min_frequency_hz: Positive | None = None


class Limits(Table):
    """The defaults limit only what no backlight does."""

    min_pulse_us: Annotated[float, Field(ge=0, le=10_000)] = 0
    min_frequency_hz: Annotated[float, Field(ge=1, le=1e8)] = 1
    max_frequency_hz: Annotated[float, Field(ge=1, le=1e8)] = 1e8
    fault_delay_ms: DelayMs = 200

    @model_validator(mode="after")
    def _leaves_a_waveform(self) -> Self:
        if self.min_frequency_hz > self.max_frequency_hz:
            raise ValueError(
                f"min_frequency_hz is {self.min_frequency_hz:g}; set it below max_frequency_hz"
            )
        if 2 * self.min_pulse_us * self.min_frequency_hz > 1e6:
            raise ValueError("two pulses of min_pulse_us do not fit a period; check its unit")
        return self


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

    @model_validator(mode="after")
    def _window_is_open(self) -> Self:
        if self.min_v >= self.max_v:
            raise ValueError(f"min_v is {self.min_v:g}; set it below max_v, {self.max_v:g}")
        return self


class Timing(Table):
    reset_ms: Annotated[float, Field(ge=1, le=60_000)] = 10
    supply_on_ms: Annotated[float, Field(ge=0.1, le=60_000)] = 10
    supply_off_ms: Annotated[float, Field(ge=0, le=2000)] = 0
    pwm_delay_ms: DelayMs = 0
    startup_ms: DelayMs = 20
    debounce_ms: Annotated[float, Field(ge=0, le=1000)] = 2
    poll_ms: IntervalMs = 50
    device_wait_ms: DelayMs = 2000


class Brightness(Table):
    max: Annotated[int, Field(ge=2, le=MAX_LEVELS)] = 1000
    default_percent: LitPercent = 60
    curve: Annotated[
        Annotated[Literal["cie1931", "linear"], Tag("<name>")]
        | Annotated[PointTable, Tag("<points>")],
        Discriminator(lambda curve: "<name>" if isinstance(curve, str) else "<points>"),
        AnyCase,
    ] = "cie1931"
    fade_ms: FadeMs = 200
    floor_percent: Percent = 0
    ceiling_percent: LitPercent = 100
    restore_min_percent: LitPercent = 5

    @field_validator("curve")
    @classmethod
    def _spans_the_range(cls, curve: str | Points) -> str | Points:
        if not isinstance(curve, str):
            _require_rising(curve)
            if (curve[0], curve[-1]) != ((0, 0), (100, 100)):
                raise ValueError(
                    "the points are [level %, light %] and must run from [0, 0] to [100, 100]; "
                    "narrow the light with floor_percent and ceiling_percent"
                )
        return curve

    @model_validator(mode="after")
    def _floor_is_below_ceiling(self) -> Self:
        if self.floor_percent >= self.ceiling_percent:
            raise ValueError(
                f"floor_percent is {self.floor_percent:g}; set it below ceiling_percent, "
                f"{self.ceiling_percent:g}"
            )
        return self


class Recovery(Table):
    attempts: Annotated[int, Field(ge=0, le=100)] = 3
    backoff_ms: DelayMs = 100
    give_up: Annotated[Literal["keep", "off"], AnyCase] = "keep"
    healthy_s: Annotated[float, Field(ge=1, le=WEEK_S)] = 30
    retry_s: Annotated[float, Field(ge=1, le=WEEK_S)] | None = None


class Keys(Table):
    devices: Annotated[list[Name], Field(min_length=1)] = ["*"]


class Uleds(Table):
    name: DeviceName | None = None


class Backlight(Table):
    name: DeviceName | None = None


class Display(Table):
    connector: DeviceName
    interval_ms: IntervalMs = 250


class Idle(Table):
    dim_s: Seconds | None = None
    off_s: Seconds | None = None
    dim_percent: LitPercent = 10
    devices: list[Name] = ["*"]

    @model_validator(mode="after")
    def _dims_before_off(self) -> Self:
        if not self.dim_s and not self.off_s:
            raise ValueError("set dim_s, off_s or both, or remove the table")
        if self.dim_s and self.off_s and self.off_s <= self.dim_s:
            raise ValueError(
                f"off_s counts from the last input too; set it above dim_s, {self.dim_s:g}"
            )
        return self


class Ambient(Table):
    device: Name
    channel: (
        Annotated[
            Annotated[str, Field(pattern=r"^[A-Za-z0-9_:.-]{1,63}$"), Tag("<name>")]
            | Annotated[Index, Tag("<number>")],
            Discriminator(lambda channel: "<name>" if isinstance(channel, str) else "<number>"),
        ]
        | None
    ) = None
    lux_per_unit: Annotated[float, Field(ge=-1e6, le=1e6)] = 1
    offset_lux: Annotated[float, Field(ge=-1e9, le=1e9)] = 0
    auto: bool = True
    curve: PointTable = [(0, 10), (50, 35), (500, 65), (5000, 100)]
    interval_ms: IntervalMs = 500
    smoothing_s: Annotated[float, Field(ge=0, le=3600)] = 1
    hysteresis_percent: Percent = 20
    hysteresis_lux: Annotated[float, Field(ge=0, le=1e6)] = 2
    min_percent: LitPercent = 5
    dwell_s: Annotated[float, Field(ge=0, le=3600)] = 3
    fade_ms: FadeMs = 1000

    @field_validator("curve")
    @classmethod
    def _rises(cls, curve: Points) -> Points:
        _require_rising(curve)
        return curve


class Thermal(Table):
    zone: Name | None = None
    hwmon: Name | None = None
    channel: Index = 1
    start_c: Annotated[float, Field(ge=-40, le=150)] = 70
    end_c: Annotated[float, Field(ge=-40, le=150)] = 90
    min_percent: LitPercent = 30
    hysteresis_c: Annotated[float, Field(ge=0, le=50)] = 3
    interval_ms: IntervalMs = 2000

    @model_validator(mode="after")
    def _has_one_sensor_and_a_ramp(self) -> Self:
        if bool(self.zone) == bool(self.hwmon):
            raise ValueError("name one sensor, with either zone or hwmon; see `ledbld probe`")
        if self.start_c >= self.end_c:
            raise ValueError(f"start_c is {self.start_c:g}; set it below end_c, {self.end_c:g}")
        return self


SensorConfig = Vout | Ambient | Thermal
BoardValue = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[float, Tag("<number>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<number>"),
    AnyCase,
]


class PanelConfig(Table):
    chip: Annotated[str, BeforeValidator(_part)]
    limits: Limits | None = None
    dimming: Annotated[str | None, AnyCase] = None
    latch_faults: bool | None = None
    on_stop: Annotated[Literal["off", "keep"], AnyCase] = "off"
    pwm: DimmingPwm | None = None
    pins: dict[str, Pin] = {}
    analog: Analog | None = None
    sync: PwmChannel | None = None
    vout: Vout | None = None
    board: dict[str, BoardValue] = {}
    timing: Timing = Field(default_factory=Timing.model_construct)
    brightness: Brightness = Field(default_factory=Brightness.model_construct)
    recovery: Recovery = Field(default_factory=Recovery.model_construct)
    keys: Keys | None = None
    uleds: Uleds | None = None
    backlight: Backlight | None = None
    display: Display | None = None
    idle: Idle | None = None
    ambient: Ambient | None = None
    thermal: Thermal | None = None


class Config(Table):
    panel: Annotated[dict[str, PanelConfig], Field(min_length=1, max_length=MAX_PANELS)]

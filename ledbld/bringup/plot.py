"""Plots light output and PWM frequency against level, with the flicker bands of IEEE 1789."""

from math import nan
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ledbld.config.schema import Config
from ledbld.validation.figures import LOW_RISK_HZ, NO_EFFECT_HZ, levels

AXIS_MIN_HZ, AXIS_MAX_HZ = 80, 30_000
BANDS = (
    (AXIS_MIN_HZ, LOW_RISK_HZ, "#f6d6d2", "flicker risk"),
    (LOW_RISK_HZ, NO_EFFECT_HZ, "#fbf0c8", "low risk"),
    (NO_EFFECT_HZ, AXIS_MAX_HZ, "#d9edd4", "no observable effect"),
)


def plot(config: Config, path: Path) -> None:
    """Writes the plot of all panels to `path`. The suffix selects the format; PNG by default."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    light = figure.add_subplot(2, 1, 1, yscale="log", ylabel="Light (% of full)")
    frequency = figure.add_subplot(2, 1, 2, sharex=light, yscale="log", ylabel="Frequency (Hz)")
    _draw_bands(frequency)
    for name, panel in config.panel.items():
        lights = levels(config, name)
        percents = [100 * level / len(lights) for level in range(1, len(lights) + 1)]
        outputs = [100 * each.fraction for each in lights]
        light.plot(percents, outputs, label=f"{name} ({panel.chip})")
        frequency.plot(percents, [each.frequency_hz or nan for each in lights])
    light.legend(loc="lower right")
    light.grid(alpha=0.3)
    frequency.set_xlabel("Level (% of maximum). A gap in the frequency is steady light.")
    figure.savefig(path, format=path.suffix[1:] or "png", dpi=100)


def _draw_bands(axes: Axes) -> None:
    for low_hz, high_hz, colour, label in BANDS:
        axes.axhspan(low_hz, high_hz, color=colour, zorder=0)
        axes.text(50, low_hz * 1.1, f"IEEE 1789: {label}", ha="center", color="#555555")
    axes.set_xlim(0, 100)
    axes.set_ylim(AXIS_MIN_HZ, AXIS_MAX_HZ)

"""Finds out what a PWM driver that ledbld does not know refuses. The chip has to be in reset."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ledbld.backend.ports import RefusedWriteError
from ledbld.base.clock import SECOND
from ledbld.controllers.unknown import FEWEST_TICKS, Unknown
from ledbld.policy.waveform import PulseLimits, Waveform

MOST_DOUBLINGS = 20


def _other_periods(wanted_ns: int, found_ns: int, limits: PulseLimits) -> Iterator[int]:
    """Yields the wanted period, the one that the driver reported, and then ever further ones."""
    scaled = (
        round(wanted_ns * 2.0 ** (sign * power))
        for power in range(1, MOST_DOUBLINGS)
        for sign in (-1, 1)
    )
    for period_ns in (wanted_ns, found_ns, *scaled):
        if period_ns * limits.min_frequency_hz <= SECOND <= period_ns * limits.max_frequency_hz:
            yield period_ns


def try_driver(
    controller: Unknown,
    run_at: Callable[[Waveform], None],
    periods_ns: list[int],
    found_ns: int,
    limits: PulseLimits,
) -> Unknown:
    """Returns the controller with what its driver refuses.

    `run_at` enables the channel with a waveform. `periods_ns` are those that the panel would use,
    with the configured one first.
    """

    def takes(period_ns: int, duty_ns: int) -> bool:
        try:
            run_at(Waveform(period_ns, duty_ns))
        except RefusedWriteError:
            return False
        return True

    def takes_period(period_ns: int) -> bool:
        # The pulse is kept short, since a chip with no enable line shows it.
        return takes(period_ns, 0) or takes(period_ns, 2 * period_ns // FEWEST_TICKS + 1)

    period_ns: int | None = periods_ns[0]
    if not all(map(takes_period, periods_ns)):
        others = _other_periods(periods_ns[0], found_ns, limits)
        period_ns = next(filter(takes_period, others), None)
        controller = replace(controller, only_period_ns=period_ns)
    if not period_ns:
        raise RefusedWriteError(
            "the PWM's driver has refused each period that was tried; see the kernel's log, and "
            "set pwm.frequency_hz to a frequency that it takes"
        )
    return replace(controller, refuses_zero=not takes(period_ns, 0))

"""A panel's light at one moment, as the runtime record has it."""

from typing import Any

from ledbld.config.schema import PanelConfig
from ledbld.panel.panel import Moment
from ledbld.policy.fade import Fade
from ledbld.policy.rule import LIFTED, Limit
from ledbld.state.choice import Choice


def stored(moment: Moment, choice: Choice) -> dict[str, Any]:
    """Times are those of the monotonic clock, which all processes share."""
    setting = moment.setting
    return {
        "choice": choice.stored(),
        "power": setting.power,
        "last_lit": setting.last_lit,
        "lux": setting.lux,
        "by_hand": setting.by_hand,
        "unplaced": setting.unplaced,
        "held": setting.held,
        "fade": moment.fade,
        "ceilings": dict(moment.ceilings),
        "active_ns": moment.active_ns,
        "asleep": moment.asleep,
    }


def parse(record: dict[str, Any], config: PanelConfig) -> Moment:
    """For today's configuration. Raises ValueError, TypeError or LookupError if it is damaged."""
    choice = Choice.parse(record["choice"])
    setting = choice.setting(config)._replace(power=bool(record["power"]))
    if "fade" not in record:
        return Moment(setting)

    def scaled(level: float) -> float:
        same = level == LIFTED or choice.max == config.brightness.max
        return float(level) if same else choice.scaled(level, config)

    def fade(start: float, target: float, began_ns: int, duration_ns: int) -> Fade:
        return Fade(scaled(start), scaled(target), int(began_ns), int(duration_ns))

    setting = setting._replace(last_lit=choice.scaled(record["last_lit"], config))
    if config.ambient:
        lux, by_hand = record["lux"], record["by_hand"]
        setting = setting._replace(
            lux=None if lux is None else float(lux),
            by_hand=by_hand and (float(by_hand[0]), choice.scaled(by_hand[1], config)),
            unplaced=bool(record["unplaced"]),
            held=choice.scaled(record["held"], config),
        )
    # A ceiling that nothing would lift must not come back.
    tables = {
        Limit.POWER: True,
        Limit.THERMAL: config.thermal,
        Limit.NIGHT: config.night,
        Limit.IDLE: config.idle or record["asleep"],
        Limit.DISPLAY: config.own_backlight or config.display,
    }
    ceilings = tuple(
        (limit, fade(*record["ceilings"][limit]))
        for limit, table in tables.items()
        if table and limit in record["ceilings"]
    )
    active_ns = record["active_ns"] and int(record["active_ns"])
    return Moment(setting, fade(*record["fade"]), ceilings, active_ns, bool(record["asleep"]))

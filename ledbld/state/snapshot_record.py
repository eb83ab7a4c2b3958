"""A panel's light at one moment, as the runtime record has it."""

from typing import Any

from ledbld.config.schema import PanelConfig
from ledbld.panel.panel import Snapshot
from ledbld.policy.fade import Fade
from ledbld.policy.rule import LIFTED, Ceiling
from ledbld.state.settings_file import SavedSettings


def to_record(snapshot: Snapshot, settings: SavedSettings) -> dict[str, Any]:
    """Returns the record. Its times are of the monotonic clock, which all processes share."""
    setting = snapshot.setting
    return {
        "choice": settings.stored(),
        "power": setting.power,
        "last_lit": setting.last_lit,
        "lux": setting.lux,
        "by_hand": setting.manual,
        "unplaced": setting.level_pending,
        "held": setting.last_auto_level,
        "fade": snapshot.fade,
        "ceilings": dict(snapshot.ceilings),
        "active_ns": snapshot.active_ns,
        "asleep": snapshot.asleep,
        "darkened": snapshot.darkened,
    }


def from_record(record: dict[str, Any], config: PanelConfig) -> Snapshot:
    """Reads a record, for today's configuration.

    It raises ValueError, TypeError or LookupError if the record is damaged.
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

    setting = setting._replace(last_lit=settings.scaled(record["last_lit"], config))
    if config.ambient:
        lux, manual = record["lux"], record["by_hand"]
        setting = setting._replace(
            lux=None if lux is None else float(lux),
            manual=manual and (float(manual[0]), settings.scaled(manual[1], config)),
            level_pending=bool(record["unplaced"]),
            last_auto_level=settings.scaled(record["held"], config),
        )
    # A ceiling that nothing would lift must not come back.
    kept = {Ceiling.POWER, Ceiling.IDLE, *config.input_ceilings}
    ceilings = tuple(
        (name, fade(*each)) for name, each in dict(record["ceilings"]).items() if name in kept
    )
    night_fade = dict(ceilings).get(Ceiling.NIGHT)
    if setting.night and night_fade and night_fade.target != LIFTED:
        setting = setting._replace(
            night=setting.night._replace(active=True, dark=not night_fade.target)
        )
    active_ns = record["active_ns"] and int(record["active_ns"])
    asleep, darkened = bool(record["asleep"]), bool(record.get("darkened"))
    return Snapshot(setting, fade(*record["fade"]), ceilings, active_ns, asleep, darkened=darkened)

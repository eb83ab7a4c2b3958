"""Which parts of a changed configuration a running daemon can take."""

from dataclasses import replace

from ledbld.config.constants import KERNEL
from ledbld.config.schema import INPUT_CEILINGS, Config, PanelConfig

LIVE_KEYS = ("brightness", "recovery", "idle", "on_stop", *INPUT_CEILINGS)


def merge(running: Config, loaded: Config) -> tuple[dict[str, PanelConfig], list[str]]:
    """Returns the running panels with their new live settings, and the keys that need a restart."""
    panels = dict(running.panel)
    deferred = [f"panel.{name}" for name in sorted(running.panel.keys() ^ loaded.panel.keys())]
    for name, old in running.panel.items():
        if not (new := loaded.panel.get(name)):
            continue
        live = {key: getattr(new, key) for key in LIVE_KEYS}
        # Clients have scaled their levels to the maximum.
        live["brightness"] = replace(new.brightness, max=old.brightness.max)
        if KERNEL in (old.chip, new.chip):
            # There the table names the device that gives the light.
            del live["backlight"]
        panels[name] = replace(old, **live)
        deferred += [
            f"panel.{name}.{'brightness.max' if key == 'brightness' else key}"
            for key in vars(new)
            if getattr(panels[name], key) != getattr(new, key)
        ]
    return panels, deferred

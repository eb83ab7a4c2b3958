"""Gives each panel its first facts, and records what the user changes."""

from pathlib import Path

from ledbld.config.schema import PanelConfig
from ledbld.panel.panel import Panel
from ledbld.policy.limits import Facts, level_at_percent
from ledbld.state.choice import Choice
from ledbld.state.live import LiveCopy
from ledbld.state.saved import SavedState


class Memory:
    """With neither store, every start is at the default level."""

    def __init__(self, saved: SavedState | None = None, runtime_dir: Path | None = None) -> None:
        self._saved = saved
        self._runtime_dir = runtime_dir
        self._live: dict[str, LiveCopy] = {}

    def restore(self, name: str, config: PanelConfig) -> Facts:
        if self._runtime_dir:
            self._live[name] = LiveCopy(self._runtime_dir, name)
            if found := self._live[name].read():
                choice, power = found
                # A crash may have come before the save.
                if self._saved:
                    self._saved.record(name, choice)
                facts = choice.facts(config)
                facts.power = power
                return facts
        if not self._saved or name not in self._saved.choices:
            return Choice.default(config).facts(config)
        facts = self._saved.choices[name].facts(config)
        # Nobody can turn up a panel that they cannot read.
        floor = level_at_percent(config.brightness.restore_min_percent, config.brightness.max)
        if facts.level < floor:
            facts.level, facts.ambient_shift = floor, 0
        return facts

    def follow(self, panel: Panel) -> None:
        saved, live = self._saved, self._live.get(panel.name)
        known = Choice.of(panel.facts, panel.config), panel.facts.power

        def record() -> None:
            nonlocal known
            choice, power = now = Choice.of(panel.facts, panel.config), panel.facts.power
            if live and now != known:
                live.write(choice, power)
            if saved and choice != known[0]:
                saved.record(panel.name, choice)
            known = now

        if saved or live:
            panel.listeners.append(record)

    def close(self) -> None:
        if self._saved:
            self._saved.close()

"""Gives each panel its first facts, and records them as they change."""

from contextlib import ExitStack, suppress
from pathlib import Path

from ledbld.config.schema import PanelConfig
from ledbld.panel.panel import Moment, Panel
from ledbld.policy.curve import level_at_percent
from ledbld.policy.setting import Setting
from ledbld.state import moment
from ledbld.state.choice import Choice
from ledbld.state.live import LiveRecord, read_format_1
from ledbld.state.saved import SavedState


def _at_boot(choice: Choice, config: PanelConfig) -> Setting:
    """Nobody can turn up a panel that they cannot read."""
    setting = choice.setting(config)
    floor = level_at_percent(config.brightness.restore_min_percent, config.brightness.max)
    return (
        setting._replace(level=floor, last_lit=floor, shift=0) if setting.level < floor else setting
    )


class Memory:
    """With neither store, every start is at the default level."""

    def __init__(self, saved: SavedState | None = None, runtime_dir: Path | None = None) -> None:
        self._saved = saved
        self._runtime_dir = runtime_dir
        self._live: dict[str, LiveRecord] = {}
        self._closing = ExitStack()
        if saved:
            self._closing.callback(saved.close)

    def restore(self, name: str, config: PanelConfig) -> Moment:
        if directory := self._runtime_dir:
            live = self._live[name] = LiveRecord(directory / f"{name}.2")
            self._closing.callback(live.close)
            if record := read_format_1(directory / f"{name}.1") or live.read():
                with suppress(ValueError, TypeError, LookupError):
                    return moment.parse(record, config)
        if self._saved and name in self._saved.choices:
            return Moment(_at_boot(self._saved.choices[name], config))
        return Moment(Choice.default(config).setting(config))

    def follow(self, panel: Panel) -> None:
        saved, live, name = self._saved, self._live.get(panel.name), panel.name
        known: tuple[Moment, PanelConfig] | None = None
        # A crash may have come before a save, or the file's defaults may have been edited.
        last = saved and saved.choices.get(name)
        chosen = last or Choice.of(Choice.default(panel.config).setting(panel.config), panel.config)

        def record() -> None:
            nonlocal known, chosen
            if known and known[1] is panel.config and known[0] == panel.moment:
                return
            known = panel.moment, panel.config
            choice = Choice.of(panel.setting, panel.config)
            if live:
                live.write(moment.stored(known[0], choice))
            if saved and choice != chosen:
                chosen = choice
                saved.record(name, choice)

        if saved or live:
            panel.listeners.append(record)
            self._closing.callback(record)

    def started(self) -> None:
        """Each record of format 2 has now been written."""
        for name in self._live:
            assert self._runtime_dir
            with suppress(OSError):
                (self._runtime_dir / f"{name}.1").unlink()

    def close(self) -> None:
        self._closing.close()

"""One panel's entry in faults.json, and its conversion to and from JSON.

A fault is stored as a list of four values, since earlier releases accept no other length. So the
faults' extents are in a second list, which is optional, as are the keys of `Heat`.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ledbld.panel.panel import Panel
from ledbld.watchdog.faults import Extent, FaultRecord, Lifetime
from ledbld.watchdog.heat import Heat


class Row(NamedTuple):
    """An immutable copy of a `FaultRecord`."""

    time_us: int
    fault: str
    detail: str
    outcome: str
    extent: Extent | None

    @classmethod
    def of(cls, record: FaultRecord) -> "Row":
        # The detail may quote a device's name, which can contain any character.
        detail = "".join(filter(str.isprintable, record.detail))
        return cls(record.time_us, record.fault, detail, str(record.outcome), record.extent)


def _are_counts(*values: object) -> bool:
    return all(isinstance(value, int) and 0 <= value < 2**63 for value in values)


def _parse_extent(stored: Any) -> Extent | None:
    match stored:
        case None:
            return None
        case [duration_ns, resets, bool(gave_up)] if _are_counts(duration_ns, resets):
            return Extent(duration_ns, resets, gave_up)
    raise ValueError("a fault's extent is incomplete")


def parse_rows(stored: Any, extents: Any) -> tuple[Row, ...]:
    """Validates stored faults and their extents, if any. Raises ValueError if one is malformed."""

    def row(fields: Any, extent: Any) -> Row:
        match fields:
            case [int(time_us), str(fault), str(detail), str(outcome)] if (
                0 <= time_us < 2**56 and f"{fault}{detail}{outcome}".isprintable()
            ):
                return Row(time_us, fault, detail, outcome, _parse_extent(extent))
        raise ValueError("a fault's record is incomplete")

    extents = [None] * len(stored) if extents is None else extents
    if not isinstance(extents, list) or len(extents) != len(stored):
        raise ValueError("the faults and their extents do not match")
    return tuple(map(row, stored, extents))


def without_extents(rows: Iterable[Row]) -> list[tuple[int, str, str, str]]:
    return [row[:4] for row in rows]


class FaultHistory(NamedTuple):
    """One panel's entry in faults.json.

    `run` is a random ID that survives a daemon restart, but not a reboot. By it, a daemon
    recognises an entry that it has already counted.
    """

    lifetime: Lifetime
    history: tuple[Row, ...]
    run: str
    heat: Heat

    @classmethod
    def of(cls, panel: Panel, run: str) -> "FaultHistory":
        log = panel.faults
        log.update_durations()
        return cls(log.lifetime, tuple(map(Row.of, log.history)), run, panel.heat.lifetime)

    @classmethod
    def parse(cls, stored: Any) -> "FaultHistory":
        match stored:
            case {"faults": faults, "resets": resets, "lit_ns": lit_ns, "history": list(history)}:
                lifetime = Lifetime(faults, resets, lit_ns)
                heat = Heat(*(stored.get(key, 0) for key in Heat._fields))
                if _are_counts(*lifetime, *heat):
                    rows = parse_rows(history, stored.get("extents"))
                    return cls(lifetime, rows, str(stored.get("run")), heat)
        raise ValueError("a panel's entry is incomplete or out of range")

    def stored(self) -> dict[str, Any]:
        return {
            **self.lifetime._asdict(),
            **self.heat._asdict(),
            "history": without_extents(self.history),
            "extents": [row.extent for row in self.history],
            "run": self.run,
        }

    def add_to(self, panel: Panel, active: tuple[Row, ...] = ()) -> None:
        """Adds the counts and the history to `panel`. `active` lists the faults still present."""
        history, still_active = (
            [FaultRecord(*row) for row in rows] for rows in (self.history, active)
        )
        panel.faults.add_history(self.lifetime, history, still_active)
        panel.heat.add(self.heat)

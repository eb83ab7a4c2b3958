"""A panel's fault history and lifetime counts, as they are stored."""

from typing import Any, NamedTuple

from ledbld.base.clock import SECOND
from ledbld.state.saved_file import SavedFile
from ledbld.watchdog.log import FaultLog, FaultRecord, Lifetime

# Long enough for a brief fault and its recovery to make one write.
GATHER_NS = 2 * SECOND
# A few writes may come close together, and after those one in each interval.
BURST = 4
INTERVAL_NS = 900 * SECOND

Row = tuple[int, str, str, str]


def parse_rows(stored: Any) -> tuple[Row, ...]:
    def row(fields: Any) -> Row:
        match fields:
            case [int(time_us), str(fault), str(detail), str(outcome)] if (
                0 <= time_us < 2**56 and f"{fault}{detail}{outcome}".isprintable()
            ):
                return time_us, fault, detail, outcome
        raise ValueError("a fault's record is incomplete")

    return tuple(map(row, stored))


def as_row(record: FaultRecord) -> Row:
    # It may quote a device's name, which could be anything.
    detail = "".join(filter(str.isprintable, record.detail))
    return record.time_us, record.fault, detail, str(record.outcome)


class FaultHistory(NamedTuple):
    """One panel's entry in faults.json.

    `run` stays the same through a restart. It tells a daemon which entries it has already counted.
    """

    lifetime: Lifetime
    history: tuple[Row, ...]
    run: str

    @classmethod
    def of(cls, log: FaultLog, run: str) -> "FaultHistory":
        return cls(log.lifetime, tuple(map(as_row, log.history)), run)

    @classmethod
    def parse(cls, stored: Any) -> "FaultHistory":
        match stored:
            case {
                "faults": int(faults),
                "resets": int(resets),
                "lit_ns": int(lit_ns),
                "history": list(history),
            } if all(0 <= count < 2**63 for count in (faults, resets, lit_ns)):
                return cls(
                    Lifetime(faults, resets, lit_ns), parse_rows(history), str(stored.get("run"))
                )
        raise ValueError("a panel's entry is incomplete or out of range")

    def stored(self) -> dict[str, Any]:
        return {**self.lifetime._asdict(), "history": self.history, "run": self.run}

    def add_to(self, log: FaultLog, active: tuple[Row, ...] = ()) -> None:
        history, still_active = (
            [FaultRecord(*row) for row in rows] for rows in (self.history, active)
        )
        log.add_history(self.lifetime, history, still_active)


class HistoryFile(SavedFile[FaultHistory]):
    """The file faults.json. It is written `BURST` times, and then once in each interval."""

    NAME = "faults.json"
    HOLDS = "fault history"
    ENTRY = FaultHistory
    _gathered_ns = _intervals_end_ns = 0

    def record(self, panel_name: str, entry: FaultHistory) -> None:
        if not self.unsaved:
            self._gathered_ns = self.clock.now_ns() + GATHER_NS
        super().record(panel_name, entry)

    def wait_ns(self) -> float:
        allowed_ns = self._intervals_end_ns - (BURST - 1) * INTERVAL_NS
        return max(self._gathered_ns, allowed_ns) - self.clock.now_ns()

    def submit(self) -> None:
        self._intervals_end_ns = max(self._intervals_end_ns, self.clock.now_ns()) + INTERVAL_NS
        super().submit()

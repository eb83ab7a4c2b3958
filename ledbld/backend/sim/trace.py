"""Writes the simulated pins to a Value Change Dump (VCD) file.

While the daemon runs, only waveform changes are recorded. They are expanded to edges at exit, so a
running PWM costs nothing.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from heapq import merge
from itertools import pairwise
from pathlib import Path
from typing import IO

from ledbld.backend.ports import DeviceError
from ledbld.backend.sim.model import HIGH, LOW, ChipModel, Signal
from ledbld.base.clock import Clock
from ledbld.config.constants import Role

Changes = list[tuple[int, Signal]]


def _levels(changes: Changes, end_ns: int) -> Iterator[tuple[int, bool]]:
    """Yields (time, level) pairs. A new waveform starts when the current period ends."""
    time_ns = 0
    for (start_ns, signal), (next_ns, _) in pairwise([*changes, (end_ns, LOW)]):
        time_ns = max(time_ns, start_ns)
        last = next_ns == end_ns
        if not signal.pulsed and (time_ns < next_ns or last):
            yield time_ns, signal.high_ns > 0
            if signal.period_ns:
                time_ns = next_ns + (time_ns - next_ns) % signal.period_ns
        while signal.pulsed and time_ns < next_ns:
            yield time_ns, True
            yield time_ns + signal.high_ns, False
            time_ns += signal.period_ns


def _edges(changes: Changes, end_ns: int, code: str) -> Iterator[tuple[int, str]]:
    """Yields the time and the VCD line of each edge, for the wire with identifier `code`."""
    previous = None
    for time_ns, level in _levels(changes, end_ns):
        if level != previous:
            previous = level
            yield time_ns, f"{level:d}{code}\n"


class Trace:
    """Records the pins of each panel's chip model, and writes the file in `close`."""

    def __init__(self, path: Path, models: Mapping[str, ChipModel], clock: Clock) -> None:
        self._path = path
        # Report an unwritable path at startup rather than at exit.
        with self._opened("a"):
            pass
        self._clock = clock
        self._began_ns = clock.now_ns()
        self._scopes: dict[str, dict[Role, Changes]] = {}
        for name, model in models.items():
            wires = self._scopes[name] = {
                role: [(0, signal)] for role, signal in self._signals(model).items()
            }
            model.listeners.append(partial(self._record, model, wires))

    @contextmanager
    def _opened(self, mode: str) -> Iterator[IO[str]]:
        try:
            with self._path.open(mode, encoding="ascii") as file:
                yield file
        except OSError as error:
            raise DeviceError(
                f"cannot write {self._path}: {error.strerror}; give --trace another path"
            ) from error

    @staticmethod
    def _signals(model: ChipModel) -> dict[Role, Signal]:
        # The FAIL pins are active low. A board's `fault` line is drawn active high.
        flags = {
            role: HIGH if asserted == (role == Role.FAULT) else LOW
            for role, asserted in model.outputs.items()
        }
        return model.pins | flags

    def _record(self, model: ChipModel, wires: dict[Role, Changes]) -> None:
        time_ns = self._clock.now_ns() - self._began_ns
        for role, signal in self._signals(model).items():
            if signal != wires[role][-1][1]:
                wires[role].append((time_ns, signal))

    def close(self) -> None:
        end_ns = self._clock.now_ns() - self._began_ns + 1
        streams: list[Iterator[tuple[int, str]]] = []
        with self._opened("w") as file:
            file.write("$timescale 1 ns $end\n")
            for name, wires in self._scopes.items():
                file.write(f"$scope module {name} $end\n")
                for role, changes in wires.items():
                    code = f"w{len(streams)}"
                    file.write(f"$var wire 1 {code} {role.upper()} $end\n")
                    streams.append(_edges(changes, end_ns, code))
                file.write("$upscope $end\n")
            file.write("$comment Acquisition at 1 GHz $end\n$enddefinitions $end\n")
            written_ns = -1
            for time_ns, change in merge(*streams, key=lambda edge: edge[0]):
                if time_ns > written_ns:
                    written_ns = time_ns
                    file.write(f"#{time_ns}\n")
                file.write(change)
            file.write(f"#{max(end_ns, written_ns + 1)}\n")

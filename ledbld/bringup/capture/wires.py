"""Finds the capture's wire for each of the chip's pins."""

from collections.abc import Mapping

from ledbld.bringup.capture.source import CaptureError, Wire


def match_wires(
    wires: list[Wire], pins: Mapping[str, str], named: Mapping[str, str], panel_name: str
) -> dict[Wire, str]:
    """Returns the pin of each wire that has one.

    `named` holds the user's choices. Any other pin takes a wire with its own name, or with its
    other name in `pins`. The first pin must be found.
    """
    if not wires:
        raise CaptureError("it holds times, but no wire; capture again, and export the PWM too")
    matched: dict[Wire, str] = {}
    for pin, name in named.items():
        if not (wire := _one_called(name, wires, panel_name)):
            raise CaptureError(f"it has no wire {name!r}; use one of {_listed(wires)}")
        if any(other.key == wire.key for other in matched):
            raise CaptureError(f"--pin gives {wire.name} to two pins; give each its own wire")
        matched[wire] = pin

    needed = next(iter(pins))
    for pin, other_name in pins.items():
        free = [wire for wire in wires if all(wire.key != other.key for other in matched)]
        if scopes := [wire.scope for wire in matched if matched[wire] == needed]:
            # In a simulation, some other module can have an EN of its own.
            free = [wire for wire in free if wire.scope == scopes[0]]
        if pin not in named:
            wire = _one_called(pin, free, panel_name) or _one_called(other_name, free, panel_name)
            if wire:
                matched[wire] = pin
            elif pin == needed:
                raise CaptureError(
                    f"no wire is called {pin.upper()}; add --pin {pin}=WIRE, with one of "
                    f"{_listed(wires)}"
                )
    return dict(sorted(matched.items(), key=lambda item: list(pins).index(item[1])))


def _one_called(name: str, wires: list[Wire], panel_name: str) -> Wire | None:
    in_full = [wire for wire in wires if str(wire).lower() == name.lower()]
    found = in_full or [wire for wire in wires if wire.name.lower() == name.lower()]
    # The simulator's traces have a scope for each panel.
    found = [wire for wire in found if wire.scope == panel_name] or found
    if others := [wire for wire in found if wire.key != found[0].key]:
        if str(others[0]).lower() == str(found[0]).lower():
            raise CaptureError(f"two wires are called {name!r}; rename one in the file")
        raise CaptureError(f"{name!r} could be {found[0]} or {others[0]}; name one with --pin")
    return next(iter(found), None)


def _listed(wires: list[Wire]) -> str:
    return f"{', '.join(wire.name for wire in wires):.400}"

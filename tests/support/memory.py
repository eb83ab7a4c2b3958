import re
from pathlib import Path

from gi.repository import GLib


def process_status(pid, field):
    return int(re.search(rf"^{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text(), re.M)[1])


def resident_kib(pid):
    return process_status(pid, "VmRSS")


def call_in_turn(client, rounds):
    """Five calls a round, two of them refused."""
    call = client.call
    panel, properties = "org.ledbld1.Panel", "org.freedesktop.DBus.Properties"
    for turn in range(rounds):
        call(panel, "SetBrightness", "uu", 1 + turn % 1000, 0)
        call(properties, "Get", "ss", panel, "State")
        call(panel, "GetFaultHistory", "")
        for refused in (("SetBrightness", "uu", 5000, 0), ("Uninhibit", "u", 7)):
            try:
                call(panel, *refused)
            except GLib.Error:
                continue
            raise AssertionError(f"{refused} was accepted")

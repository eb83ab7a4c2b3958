"""Usage: python -m tests.support.flood. Sets levels as fast as the daemon answers, until killed."""

import os
from itertools import cycle

from tests.support.busctl import PANEL
from tests.support.client import Client

client = Client(os.environ["DBUS_SESSION_BUS_ADDRESS"])
client.call(PANEL, "ReportActivity")
print("calling", flush=True)
for level in cycle(range(500, 1000)):
    client.call(PANEL, "SetBrightness", "uu", level, 0)

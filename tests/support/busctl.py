"""A panel as a user of busctl sees it."""

import json
import subprocess

from tests.support.waiting import wait_until

PANEL = "org.ledbld1.Panel"
SIMULATOR = "org.ledbld1.Simulator"
PROPERTIES = "org.freedesktop.DBus.Properties"


class RefusedError(Exception):
    pass


class Busctl:
    def __init__(self, command, panel="main"):
        self.command = command
        self.path = f"/org/ledbld1/panel/{panel}"

    def panel(self, name):
        return Busctl(self.command, name)

    def run(self, *words):
        command = [*self.command, "--json=short", "--", *map(str, words)]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise RefusedError(result.stderr)
        return json.loads(result.stdout)["data"] if result.stdout else None

    def call(self, member, *arguments, interface=PANEL):
        reply = self.run("call", "org.ledbld1", self.path, interface, member, *arguments)
        return reply[0] if reply else None

    def set(self, name, signature, value, interface=PANEL):
        self.run("set-property", "org.ledbld1", self.path, interface, name, signature, value)

    def all(self, interface=PANEL):
        variants = self.call("GetAll", "s", interface, interface=PROPERTIES)
        return {name: variant["data"] for name, variant in variants.items()}

    def __getitem__(self, name):
        return self.all()[name]

    def wait(self, interface=PANEL, **expected):
        """Until the daemon is on the bus with these properties. Returns them all."""
        seen = {}

        def arrived():
            try:
                seen.update(self.all(interface))
            except RefusedError as error:
                seen["error"] = error
                return False
            return all(seen[name] == value for name, value in expected.items())

        wait_until(arrived, lambda: f"waited for {expected}, and saw {seen}")
        return seen

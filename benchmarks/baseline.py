"""Usage: baseline.py FILE. The least that a service on the same four packages can be."""

import sys
from pathlib import Path

import gpiod  # noqa: F401
from dasbus.connection import SessionMessageBus
from dasbus.loop import EventLoop
from pydantic import BaseModel
from systemd.daemon import notify


class Settings(BaseModel):
    path: Path


class Panel:
    __dbus_xml__ = """<node><interface name="org.ledbld1.Panel"><method name="SetBrightness">
        <arg type="u" name="level" direction="in"/><arg type="u" name="fade_ms" direction="in"/>
    </method></interface></node>"""

    def SetBrightness(self, level, fade_ms):
        settings.path.write_text(str(level))


settings = Settings(path=sys.argv[1])
bus = SessionMessageBus()
bus.publish_object("/org/ledbld1/panel/main", Panel())
bus.register_service("org.ledbld1")
notify("READY=1")
EventLoop().run()

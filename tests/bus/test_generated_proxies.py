"""Qt and GLib clients, generated from the XML as docs/applications.md describes."""

import subprocess
from xml.etree import ElementTree

import pytest

from tests.support.boards import bd81a76
from tests.support.busctl import PANEL, SIMULATOR
from tests.support.manual import blocks
from tests.support.process import PROJECT
from tests.support.waiting import PATIENCE_S

QT_PROXIES = """
#include "panel.cpp"
#include "simulator.cpp"
#include "moc_panel.cpp"
#include "moc_simulator.cpp"
"""

QT_CLIENT = r"""
int main(int argc, char **argv)
{
    QCoreApplication application(argc, argv);
    registerLedbldTypes();
    auto bus = QDBusConnection::sessionBus();
    OrgLedbld1PanelInterface panel("org.ledbld1", "/org/ledbld1/panel/main", bus);
    OrgLedbld1SimulatorInterface simulator("org.ledbld1", "/org/ledbld1/panel/main", bus);
    QTextStream out(stdout);

    out << "cookie " << panel.HoldBrightness(900, "alarm").value() << "\n";
    out << "held " << panel.heldBrightness() << "\n";
    auto [changed_us, level, cause, source] = panel.GetChanges().value().takeLast();
    out << "change " << level << " " << cause << "\n";
    auto [raised_us, fault, detail, outcome] = panel.GetFaultHistory().value().takeLast();
    out << "fault " << raised_us << " " << fault << " " << outcome << "\n";
    out << "resets " << panel.GetLifetime().value().value("resets") << "\n";
    out << "read " << panel.GetReadings().value().value("temperature_c") << "\n";
    out << "simulated " << simulator.temperatureC() << "\n";
}
"""

GLIB_CLIENT = r"""
#include "panel.c"

int main(void)
{
    LedbldPanel *panel = ledbld_panel_proxy_new_for_bus_sync(
        G_BUS_TYPE_SESSION, 0, "org.ledbld1", "/org/ledbld1/panel/main", NULL, NULL);
    LedbldSimulator *simulator = ledbld_simulator_proxy_new_for_bus_sync(
        G_BUS_TYPE_SESSION, 0, "org.ledbld1", "/org/ledbld1/panel/main", NULL, NULL);
    GVariant *reply;
    guint cookie, level;
    guint64 time_us, resets;
    const char *name, *outcome;
    double temperature;

    g_assert(ledbld_panel_call_hold_brightness_sync(panel, 900, "alarm", &cookie, NULL, NULL));
    g_print("cookie %u\n", cookie);
    while (!ledbld_panel_get_held_brightness(panel))
        g_main_context_iteration(NULL, TRUE);
    g_print("held %u\n", ledbld_panel_get_held_brightness(panel));
    g_assert(ledbld_panel_call_get_changes_sync(panel, &reply, NULL, NULL));
    g_variant_get_child(
        reply, g_variant_n_children(reply) - 1, "(tu&s&s)", NULL, &level, &name, NULL);
    g_print("change %u %s\n", level, name);
    g_assert(ledbld_panel_call_get_fault_history_sync(panel, &reply, NULL, NULL));
    g_variant_get_child(reply, 0, "(t&s&s&s)", &time_us, &name, NULL, &outcome);
    g_print("fault %" G_GUINT64_FORMAT " %s %s\n", time_us, name, outcome);
    g_assert(ledbld_panel_call_get_lifetime_sync(panel, &reply, NULL, NULL));
    g_assert(g_variant_lookup(reply, "resets", "t", &resets));
    g_print("resets %" G_GUINT64_FORMAT "\n", resets);
    g_assert(ledbld_panel_call_get_readings_sync(panel, &reply, NULL, NULL));
    g_assert(g_variant_lookup(reply, "temperature_c", "d", &temperature));
    g_print("read %g\n", temperature);
    g_print("simulated %g\n", ledbld_simulator_get_temperature_c(simulator));
    return 0;
}
"""


def shell(directory, script):
    """Runs a script, with the repository's XML files in place of the installed ones."""
    script = script.replace("/usr/share/dbus-1/interfaces", f"'{PROJECT}/dbus'")
    qt_tools = "PATH=$(qmake6 -query QT_HOST_BINS):$(qmake6 -query QT_HOST_LIBEXECS):$PATH"
    subprocess.run(["sh", "-ec", f"{qt_tools}\n{script}"], cwd=directory, check=True)


def build_with_qt(directory):
    *_, generate, _ = blocks("applications.md", "sh")
    (types,) = blocks("applications.md", "cpp")
    (directory / "client.cpp").write_text(QT_PROXIES + types + QT_CLIENT)
    shell(directory, generate)
    shell(directory, generate.replace("panel", "simulator").replace("Panel", "Simulator"))
    shell(
        directory,
        "moc panel.h -o moc_panel.cpp; moc simulator.h -o moc_simulator.cpp\n"
        "g++ -std=c++17 -O0 -fPIC client.cpp -o client $(pkg-config --cflags --libs Qt6DBus)",
    )


def build_with_glib(directory):
    *_, generate = blocks("applications.md", "sh")
    (directory / "client.c").write_text(GLIB_CLIENT)
    # One output for both interfaces, because two would define the same static helpers.
    shell(directory, generate.replace("org.ledbld1.Panel.xml", "*.xml"))
    shell(directory, "gcc -O0 client.c -o client $(pkg-config --cflags --libs gio-unix-2.0)")


@pytest.mark.parametrize("build", [build_with_qt, build_with_glib])
def test_a_generated_client_reads_every_structured_result(bus, tmp_path, build):
    build(tmp_path)
    bus.daemon(main=bd81a76(thermal={"zone": "soc"}))
    bus.busctl.call("InjectFault", "su", "over-voltage", 1, interface=SIMULATOR)
    bus.busctl.wait(State="on", FaultCount=1, ResetCount=1, Faults=[], ActualBrightness=600)
    ((raised_us, *_),) = bus.busctl.call("GetFaultHistory")
    temperature_c = bus.busctl.all(SIMULATOR)["TemperatureC"]

    client = bus.spawn(tmp_path / "client", env={"LC_ALL": "C.UTF-8"})
    assert client.wait(PATIENCE_S) == 0
    assert client.log.splitlines() == [
        "cookie 1",
        "held 900",
        "change 900 hold",
        f"fault {raised_us} fail1 recovered",
        "resets 1",
        f"read {temperature_c:g}",
        f"simulated {temperature_c:g}",
    ]


@pytest.mark.parametrize("interface", [PANEL, SIMULATOR])
def test_introspection_gives_the_members_and_annotations_of_the_xml(bus, interface):
    def elements(node):
        definition = node.find(f"interface[@name='{interface}']")
        return sorted((each.tag, sorted(each.items())) for each in definition.iter())

    bus.daemon()
    served = bus.busctl.call("Introspect", interface="org.freedesktop.DBus.Introspectable")
    installed = ElementTree.parse(PROJECT / f"dbus/{interface}.xml")
    assert elements(ElementTree.fromstring(served)) == elements(installed)

from pathlib import Path

from tests.kernel.hardware import run
from tests.kernel.service import LIT
from tests.support.waiting import wait_until


def holds_the_lock():
    return "ledbld" in run("systemd-inhibit", "--list", "--mode=delay")


def test_the_chip_is_in_reset_across_each_sleep(service, trace, pwm):
    Path("/sys/power/pm_test").write_text("devices")
    service.light()
    waveform = pwm.waveform()
    for _ in range(2):
        wait_until(holds_the_lock, service.log)
        trace.clear()
        run("systemctl", "suspend")
        wait_until(lambda: "thaw_processes[0] end" in trace.text(), trace.text)
        service.bus.wait(State="on", ActualBrightness=600, LimitedBy="")
        before, _, rest = trace.text().partition("suspend_enter")
        asleep, _, after = rest.partition("thaw_processes[0] begin")
        assert trace.order(LIT, before) == ["BL_RESET-", "PWM-"]
        assert {event.pin for event in trace.events(asleep)} == {"PWM"}
        assert trace.order(text=after) == ["BL_RESET+", "PWM+"]
        assert pwm.waveform() == waveform
    service.bus.wait(FaultCount=0, ResetCount=0)

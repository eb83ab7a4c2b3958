"""The figures in the manual. They need a host that does nothing else."""

from statistics import median

import pytest

from tests.arm.daemon import CONFIG, PANEL, idle_wakeups, seconds, show, wait_for_state

pytestmark = pytest.mark.benchmark
BOOTS = 2


def report(measure, figure, unit):
    print(f"\n{measure}: {figure:.3g}{unit}")
    assert figure > 0


@pytest.mark.parametrize("initramfs", ["initrd.img", "bare-initrd.img"])
def test_a_boot(new_board, stock_image, installed_image, initramfs):
    def times_s(image, boots):
        board = new_board(image)
        for _ in range(boots):
            board.boot(initramfs=initramfs)
            light_s = board.first_light().time_s
            target_s = seconds(board, "ActiveEnter", "multi-user.target")
            if image == installed_image:
                wait_for_state(board, "on")
            yield light_s, light_s - board.display_time_s(), target_s

    # The first boot has no checked configuration in /var/lib yet.
    ours, kernels = list(times_s(installed_image, 1 + BOOTS)), list(times_s(stock_image, BOOTS))
    for place, measure in enumerate(("Light", "Light after the display", "multi-user.target")):
        ours_s, kernels_s = ([round(boot[place], 2) for boot in each] for each in (ours, kernels))
        print(f"\n{measure}, with {initramfs}: {ours_s} s against {kernels_s} s")
    assert min(light_s for light_s, _, _ in ours) > 0


@pytest.fixture(scope="module")
def board(new_board, installed_image):
    board = new_board(installed_image)
    board.boot()
    board.run(f"""
        systemctl stop ledbld-first-light-update.path ledbld-first-light-update.service
        sed -i '/^.panel.main.brightness/,/^$/d' {CONFIG}
        systemctl restart ledbld
    """)
    wait_for_state(board, "on")
    return board


def test_restart(board):
    def restart_s():
        board.run("systemctl restart ledbld")
        return seconds(board, "ActiveEnter") - seconds(board, "ActiveExit")

    def python_s():
        script = "date +%s%N; for n in 1 2 3 4 5; do python3 -c pass; done; date +%s%N"
        began_ns, ended_ns = map(int, board.run(script).split())
        return (ended_ns - began_ns) / 5e9

    ours_s, bare_s = map(median, zip(*((restart_s(), python_s()) for _ in range(5)), strict=True))
    report(f"A restart, {ours_s:.2f} s against {bare_s:.3f} s", ours_s / bare_s, " ×")


def test_fade(board):
    def cpu_ns(text):
        return sum(int(line.split()[0]) for line in text.splitlines())

    used = f"cat /proc/{show(board, 'MainPID')}/task/*/schedstat"
    before, after = board.run(f"""
        busctl call {PANEL} SetBrightness uu 1 0; sleep 3
        {used}; echo
        busctl call {PANEL} SetBrightness uu 1000 10000; sleep 10
        {used}
    """).split("\n\n")
    report("CPU in a 10 s fade", (cpu_ns(after) - cpu_ns(before)) / 1e8, "%")


def test_memory_and_idle_wakeups(board):
    process = f"/proc/{show(board, 'MainPID')}"
    print(f"\nWake-ups in 30 idle seconds: {idle_wakeups(board)}")
    resident_kib = int(board.run(f"grep VmRSS {process}/status").split()[1])
    report("Resident memory", resident_kib / 1024, " MiB")

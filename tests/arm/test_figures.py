"""The figures in the manual. All but those of a boot need a host that does nothing else."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import median

import pytest

from tests.arm.daemon import CONFIG, PANEL, idle_wakeups, seconds, show, wait_for_state
from tests.arm.machine import COUNT_INSTRUCTIONS, Machine

pytestmark = pytest.mark.benchmark
# The first boot has no checked configuration in /var/lib yet, and the second has.
BOOTS = 2


def report(measure, figure, unit):
    print(f"\n{measure}: {figure:.3g}{unit}")
    assert figure > 0


@pytest.mark.parametrize("initramfs", ["initrd.img", "bare-initrd.img"])
def test_a_boot(arch, share, stock_image, installed_image, tmp_path_factory, initramfs):
    def times_s(image, directory):
        boots = []
        with closing(Machine(arch, image, directory, share)) as board:
            for _ in range(BOOTS):
                board.boot(initramfs=initramfs, qemu_options=COUNT_INSTRUCTIONS)
                light_s = board.first_light().time_s
                boot = {
                    "Light": light_s,
                    "Light after the display": light_s - board.display_time_s(),
                    "multi-user.target": seconds(board, "ActiveEnter", "multi-user.target"),
                }
                if image == installed_image:
                    wait_for_state(board, "on")
                    boot["The daemon is ready"] = seconds(board, "ActiveEnter")
                boots.append(boot)
        board.disk.unlink()
        return boots

    images = installed_image, stock_image
    with ThreadPoolExecutor() as pool:
        ours, kernels = pool.map(times_s, images, [tmp_path_factory.mktemp("boot") for _ in images])
    for measure in ours[0]:
        ours_s, kernels_s = (
            [round(boot[measure], 2) for boot in each if measure in boot]
            for each in (ours, kernels)
        )
        against = f" against {kernels_s} s" if kernels_s else ""
        print(f"\n{measure}, with {initramfs}: {ours_s} s{against}")
    assert min(boot["Light"] for boot in ours) > 0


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

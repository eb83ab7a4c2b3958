"""An image that is built with no boot, as the manual says, with each initramfs tool."""

import shutil
from pathlib import Path

import pytest

from tests.arm.chroot import changed_copy
from tests.arm.conftest import NAME_THE_CHIP, stock_image_for
from tests.arm.daemon import (
    CONFIG,
    STATUS,
    assert_lit_at_the_default,
    assert_the_kernel_lights_it_after_a_boot,
    call,
    driver_of_the_node,
    manual,
    seconds,
    show,
    wait_for_state,
)
from tests.arm.machine import HAS_DISPLAY, build_tree, on_host
from tests.support.process import BIN

READ_ONLY = "ro systemd.mask=systemd-remount-fs.service"
UPDATE = "ledbld-first-light-update"
REBUILD = {
    "initramfs-tools": "update-initramfs -u -k all",
    "dracut": "dracut --force --regenerate-all",
}
# Debian's kernel has this regulator's driver as a module.
SUPPLY = """
    / {
        supply: supply {
            compatible = "regulator-gpio"; regulator-name = "leds"; enable-gpios = <&gpio 2 0>;
            enable-active-high; gpios = <&gpio 7 0>; gpios-states = <0>; states = <12000000 0>;
            regulator-min-microvolt = <12000000>; regulator-max-microvolt = <12000000>;
        };
    };
    &backlight { power-supply = <&supply>; };
"""
# Like a kernel that has pwm_bl built in, this one then has no such module to pack.
REMOVE_PWM_BL = """
    rm /etc/modprobe.d/ledbld.conf /usr/lib/modules/*/kernel/drivers/video/backlight/pwm_bl.ko*
    depmod $(ls /usr/lib/modules)
    sed -i 's/ pwm_bl//' $(grep -rls pwm_bl /etc/initramfs-tools /etc/dracut.conf.d)
"""
pytestmark = pytest.mark.xdist_group("images")


@pytest.fixture(scope="module")
def arch():
    return HAS_DISPLAY


@pytest.fixture(scope="module")
def built_image(arch, share, tmp_path_factory):
    stock = stock_image_for(arch)
    directory = tmp_path_factory.mktemp("built")

    def build(tool):
        if (image := directory / f"{tool}.img").exists():
            return image
        base = with_dracut(arch, stock) if tool == "dracut" else stock
        with changed_copy(arch, base, image) as chroot:
            shutil.copytree(share / "dist", chroot.root / "root/dist")
            dtb = build_tree(arch, directory)
            probe = on_host(BIN / "ledbld", "probe", "--with-module", "--device-tree", dtb)
            # logind cannot start on a read-only root that lacks this directory.
            chroot.run("mkdir /var/lib/systemd/linger; apt-get install /root/dist/*.deb")
            (chroot.root / CONFIG[1:]).write_text(probe + "\n")
            chroot.run(NAME_THE_CHIP)
            script = manual("first-light.md", "Building an image on another machine")
            variables = f"PATH={BIN}:/usr/bin", f"IMAGE={chroot.root}"
            on_host("env", "-C", directory, *variables, "sh", "-ec", script.replace("sudo ", ""))
            steps = (chroot.root / "etc/ledbld/first-light/main.steps").read_text()
            said = chroot.run(REBUILD[tool])
            assert "first light" not in said
            assert "ledbld:" not in said
            assert (chroot.root / "etc/ledbld/first-light/main.steps").read_text() == steps
        return image

    return build


def with_dracut(arch, stock):
    script = Path(__file__).with_name("use-dracut")
    image = stock.with_stem(f"{stock.stem}-{on_host('sha256sum', script)[:12]}")
    if not image.exists():
        with changed_copy(arch, stock, image) as chroot:
            chroot.run(script.read_text())
    return image


def assert_lit_with_the_display(board, boot):
    light, display_s = board.first_light(), board.display_time_s()
    print(f"\n{boot}: the display at {display_s:.2f} s, the light at {light.time_s:.2f} s")
    assert driver_of_the_node(board) == "ledbld-backlight"
    assert light.time_s - display_s < 1
    assert light.time_s < seconds(board, "Userspace", unit="")
    assert_lit_at_the_default(board.pins()[-1])


@pytest.mark.parametrize("tool", REBUILD)
def test_the_first_boot_on_a_read_only_root(new_board, built_image, tool):
    board = new_board(built_image(tool))
    board.boot(READ_ONLY)
    assert board.run("findmnt -no OPTIONS /").startswith("ro")
    assert_lit_with_the_display(board, tool)
    wait_for_state(board, "on")
    assert board.pins()[-1] == board.first_light()
    assert call(board, "GetLifetime")["faults"] == 0
    board.wait_for("exec-condition", f"systemctl show -p Result {UPDATE}")
    assert show(board, "ExecMainPID", UPDATE) == "0"
    # The board itself works out the very same steps.
    assert board.run("ledbld first-light") == ""


@pytest.mark.parametrize("tool", REBUILD)
def test_an_overlay_with_the_module_and_a_supply(new_board, built_image, arch, tmp_path, tool):
    dtb, overlay = build_tree(arch, tmp_path, SUPPLY), tmp_path / "hand-over.dts"
    on_host(BIN / "ledbld", "probe", "--with-module", "--device-tree", dtb, "--overlay", overlay)
    more_tree = SUPPLY + overlay.read_text().partition("/plugin/;")[2]
    with changed_copy(arch, built_image(tool), tmp_path / "overlay.img") as chroot:
        chroot.run(REMOVE_PWM_BL)
        dtb = build_tree(arch, tmp_path, more_tree)
        on_host(BIN / "ledbld", "first-light", "--device-tree", dtb, "--root", chroot.root)
        chroot.run(REBUILD[tool])
    board = new_board(tmp_path / "overlay.img", more_tree)
    board.boot()
    assert_lit_with_the_display(board, f"{tool}, with an overlay")


def test_a_bad_file_at_the_first_boot(new_board, built_image):
    board = new_board(built_image("initramfs-tools"))
    board.append_offline(CONFIG, "x =\n")
    board.boot(READ_ONLY)
    board.wait_for("failed", "systemctl is-active ledbld")
    assert_lit_with_the_display(board, "A bad file")


def test_with_dracut_a_stale_initramfs_and_the_way_back(new_board, built_image):
    board = new_board(built_image("dracut"))
    board.boot()
    board.run(f"sed -i 's/^default_percent.*/default_percent = 30/' {CONFIG}")
    board.wait_for(f"is stale; run `{REBUILD['dracut']}`", STATUS)
    way_back = manual("first-light.md", "Reverting to pwm-backlight")
    board.run(way_back.replace(REBUILD["initramfs-tools"], REBUILD["dracut"]))
    assert board.run("ledbld first-light") == ""
    assert_the_kernel_lights_it_after_a_boot(board)


def test_with_dracut_a_removal_gives_the_node_back(new_board, built_image, arch, tmp_path):
    with changed_copy(arch, built_image("dracut"), tmp_path / "removed.img") as chroot:
        chroot.run("apt-get remove ledbld")
    board = new_board(tmp_path / "removed.img")
    assert_the_kernel_lights_it_after_a_boot(board)

"""Plain files laid out as sysfs lays out its devices. They enforce none of the kernel's rules."""


def add_device(sys, link, parent, **attributes):
    device = sys / "devices" / parent / link.rpartition("/")[2]
    device.mkdir(parents=True)
    (sys / link).parent.mkdir(parents=True, exist_ok=True)
    (sys / link).symlink_to(device)
    for name, value in attributes.items():
        (device / name).write_text(f"{value}\n")
    return device


def add_pwm(sys, parent, number=0, channel_name="pwm0", driver="bcm2835-pwm"):
    chip = add_device(sys, f"class/pwm/pwmchip{number}", parent, npwm=2, export="")
    (sys / "bus/platform/drivers" / driver).mkdir(parents=True, exist_ok=True)
    (chip / "device").symlink_to(chip.parent)
    (chip.parent / "driver").unlink(missing_ok=True)
    (chip.parent / "driver").symlink_to(sys / "bus/platform/drivers" / driver)
    channel = chip / channel_name
    channel.mkdir()
    for name, value in {"period": 0, "duty_cycle": 0, "enable": 0, "polarity": "normal"}.items():
        (channel / name).write_text(f"{value}\n")
    return channel


def add_backlight(sys, name, driver, parent=None, **attributes):
    """With `parent`, the device belongs to a child of the driver's device, such as a connector."""
    files = {"brightness": 40, "actual_brightness": 0, "max_brightness": 80, "bl_power": 0}
    own = sys / "devices" / f"of-{name}"
    device = add_device(
        sys, f"class/backlight/{name}", own / (parent or ""), **files | {"type": "raw"} | attributes
    )
    (device / "device").symlink_to(device.parent)
    (own / "driver").symlink_to(sys / driver)
    return device

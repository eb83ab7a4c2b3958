SUMMARY = "Kernel module that gives ledbld's panels a backlight class device"
DESCRIPTION = "ledbld_bl takes over a pwm-backlight node, so that panel drivers and desktops find \
    a device in /sys/class/backlight while ledbld drives the pins."
LICENSE = "GPL-2.0-only | MIT"

require ledbld.inc

inherit module

EXTRA_OEMAKE += "-C ${S}/kernel"
MODULES_MODULE_SYMVERS_LOCATION = "kernel"

# The name must sort before ledbld-first-light.conf, which overrides an option in this file.
do_install:append() {
    install -D -m 0644 ${S}/kernel/ledbld-dkms.conf ${D}${nonarch_base_libdir}/modprobe.d/ledbld-dkms.conf
}

FILES:${PN} += "${nonarch_base_libdir}/modprobe.d"

# That file has a softdep line, which BusyBox's modprobe does not support.
RDEPENDS:${PN} += "kmod"

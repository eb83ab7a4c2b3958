SUMMARY = "LED backlight daemon"
DESCRIPTION = "Controls a backlight through ROHM's BD6581GU, BD6583MUV-A or BD81A76EFV-M, another \
    LED driver with a PWM input, or a kernel backlight device, and offers it on D-Bus."
LICENSE = "MIT"

require ledbld.inc

SRC_URI += "file://init;subdir=${BP}"

inherit bash-completion features_check python_setuptools_build_meta systemd useradd

# The daemon loads the typelibs of GLib and Gio. Yocto generates them with QEMU's user mode.
REQUIRED_DISTRO_FEATURES = "gobject-introspection-data"
REQUIRED_MACHINE_FEATURES = "qemu-usermode"

SYSTEMD_SERVICE:${PN} = "\
    ledbld-first-light-update.path \
    ledbld-first-light-update.service \
    ledbld-first-light.service \
    ledbld.service \
"

# The bus policy and the udev rules name this user, so it is also needed without systemd.
USERADD_PACKAGES = "${PN}"
USERADD_PARAM:${PN} = "--system --no-create-home --home-dir / --shell /bin/false --user-group ledbld"

do_install:append() {
    oe_runmake -C ${S} install DESTDIR=${D} PREFIX=${prefix} BINDIR=${bindir} \
        DBUS_POLICY_DIR=${datadir}/dbus-1/system.d \
        SYSTEMD=${@bb.utils.contains('DISTRO_FEATURES', 'systemd', 'yes', 'no', d)}

    # Without usrmerge, udev's directory is in /lib.
    if [ ${nonarch_base_libdir} != ${prefix}/lib ]; then
        install -d ${D}${nonarch_base_libdir}
        mv ${D}${prefix}/lib/udev ${D}${nonarch_base_libdir}
        rmdir --ignore-fail-on-non-empty ${D}${prefix}/lib
    fi

    if [ "${@bb.utils.filter('DISTRO_FEATURES', 'systemd sysvinit', d)}" != systemd ]; then
        install_init_scripts
    fi
}

# The update-rc.d class does nothing for BusyBox's init, which runs the same directories as
# sysvinit. So the package contains the links.
install_init_scripts() {
    install -d ${D}${sysconfdir}/init.d ${D}${localstatedir}/lib/ledbld
    for script in ledbld ledbld-first-light; do
        install -m 0755 ${S}/init/$script ${D}${sysconfdir}/init.d
        sed -i -e 's|/usr/bin/|${bindir}/|' -e 's|/usr/libexec/|${prefix}/libexec/|' \
            ${D}${sysconfdir}/init.d/$script
    done

    # The first light starts as soon as /run is mounted, and the daemon after D-Bus and syslogd.
    for link in rcS.d/S04ledbld-first-light rc2.d/S21ledbld rc3.d/S21ledbld rc4.d/S21ledbld \
        rc5.d/S21ledbld rc0.d/K01ledbld rc6.d/K01ledbld; do
        install -d ${D}${sysconfdir}/$(dirname $link)
        ln -s ../init.d/$(basename $link | cut -c 4-) ${D}${sysconfdir}/$link
    done
}

FILES:${PN} += "\
    ${datadir}/dbus-1/system.d \
    ${nonarch_base_libdir}/udev \
    ${nonarch_libdir}/systemd/system \
    ${nonarch_libdir}/sysusers.d \
    ${nonarch_libdir}/tmpfiles.d \
"
FILES:${PN}-dev += "${datadir}/dbus-1/interfaces"

# Of Python's standard library, this lists the parts that ledbld imports. python3-xml is for dasbus,
# whose recipe in Yocto 6.0 omits it. In Yocto 5.0, gobject-introspection has GLib's typelibs.
RDEPENDS:${PN} += "\
    dbus \
    gobject-introspection \
    python3-compression \
    python3-core \
    python3-crypt \
    python3-ctypes \
    python3-dasbus \
    python3-datetime \
    python3-difflib \
    python3-evdev \
    python3-fcntl \
    python3-gpiod \
    python3-io \
    python3-jeepney \
    python3-json \
    python3-logging \
    python3-numbers \
    python3-pickle \
    python3-pydantic \
    python3-pygobject \
    python3-shell \
    python3-threading \
    python3-tomllib \
    python3-xml \
"
# nooelint: oelint.vars.dependsordered
RDEPENDS:${PN} += "${@bb.utils.contains('DISTRO_FEATURES', 'systemd', 'python3-systemd', '', d)}"

# At a shutdown, nsenter releases /var in the daemon's sandbox. Yocto's BusyBox has no nsenter.
RRECOMMENDS:${PN} += "${@bb.utils.contains('DISTRO_FEATURES', 'systemd', 'util-linux-nsenter', '', d)}"

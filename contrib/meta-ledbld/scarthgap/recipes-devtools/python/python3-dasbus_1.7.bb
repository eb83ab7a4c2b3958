SUMMARY = "D-Bus library for Python, based on GLib"
DESCRIPTION = "Dasbus publishes and calls D-Bus objects through PyGObject. ledbld's daemon uses it."
HOMEPAGE = "https://github.com/rhinstaller/dasbus"
LICENSE = "LGPL-2.1-or-later"
LIC_FILES_CHKSUM = "file://LICENSE;md5=1803fa9c2c3ce8cb06b4861d75310742"

SRC_URI[sha256sum] = "a8850d841adfe8ee5f7bb9f82cf449ab9b4950dc0633897071718e0d0036b6f6"

inherit pypi setuptools3

# The package's metadata does not mention PyGObject.
RDEPENDS:${PN} += "\
    python3-logging \
    python3-pygobject \
    python3-xml \
"

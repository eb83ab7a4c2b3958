SUMMARY = "D-Bus client library in pure Python"
DESCRIPTION = "Jeepney implements the D-Bus wire protocol with no C library. ledblctl uses it."
HOMEPAGE = "https://gitlab.com/takluyver/jeepney"
LICENSE = "MIT"
LIC_FILES_CHKSUM = "file://LICENSE;md5=aad69c93f605003e3342b174d9b0708c"

# Version 0.9 needs a newer flit than Yocto 5.0 has.
SRC_URI[sha256sum] = "5efe48d255973902f6badc3ce55e2aa6c5c3b3bc642059ef3a91247bcfcc5806"

inherit pypi python_flit_core

# This covers the blocking client. A user of jeepney.io.asyncio or jeepney.io.threading also needs
# python3-asyncio, and a user of jeepney.bindgen needs python3-xml.
RDEPENDS:${PN} += "python3-io"

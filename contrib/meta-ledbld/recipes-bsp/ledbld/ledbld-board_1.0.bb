# An example of a recipe for a board's own files. Use it as it is by setting LEDBLD_BOARD_DIR, or
# copy it into your layer.
SUMMARY = "ledbld's configuration and first light for this board"
DESCRIPTION = "Installs the contents of the directory 'root' in LEDBLD_BOARD_DIR: ledbld.toml, the \
    files that 'ledbld first-light' has generated, and the kernel module's options."
SECTION = "base"
LICENSE = "MIT"
# nooelint: oelint.var.licenseremotefile
LIC_FILES_CHKSUM = "file://${COMMON_LICENSE_DIR}/MIT;md5=0835ade698e0bcf8506ecda2f7b4f302"

INHIBIT_DEFAULT_DEPS = "1"

LEDBLD_BOARD_DIR ??= ""
# nooelint: oelint.vars.fileextrapaths,oelint.vars.outofcontext
FILESEXTRAPATHS:prepend := "${LEDBLD_BOARD_DIR}:"
SRC_URI = "file://root;subdir=${BP}"

PACKAGE_ARCH = "${MACHINE_ARCH}"

# A missing file in SRC_URI would halt the parse, even for an image that does not use this recipe.
# nooelint: oelint.task.noanonpython
python () {
    directory = d.getVar("LEDBLD_BOARD_DIR")
    config = os.path.join(directory, "root/etc/ledbld/ledbld.toml")
    if not os.path.isabs(directory):
        raise bb.parse.SkipRecipe("set LEDBLD_BOARD_DIR to the absolute path of the board's files")
    bb.parse.mark_dependency(d, config)
    if not os.path.exists(config):
        raise bb.parse.SkipRecipe("%s does not exist" % config)
}

do_install() {
    cp -R --no-preserve=ownership ${S}/root/. ${D}
    # The modes depend on the umask of whoever wrote the files, and the daemon does not run as root.
    chmod -R u=rwX,go=rX ${D}
}

RDEPENDS:${PN} = "ledbld"

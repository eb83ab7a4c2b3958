# The source that the daemon and the kernel module share. The integrator sets these two variables.
LEDBLD_GIT_URI ??= ""
LEDBLD_SRCREV ??= ""

SECTION = "base"
LIC_FILES_CHKSUM = "file://LICENSE;md5=82a91a216b719c351b9ca22105899c07"

# This is the only place in the layer that has ledbld's version.
PV = "0.5.0+git"

# Yocto 5.0 and 6.0 unpack into different directories. With destsuffix, the default S suits both.
SRC_URI = "${@'${LEDBLD_GIT_URI};destsuffix=${BP}' if d.getVar('LEDBLD_GIT_URI') else ''}"
SRCREV = "${LEDBLD_SRCREV}"

# nooelint: oelint.task.noanonpython
python () {
    if not (d.getVar("LEDBLD_GIT_URI") and d.getVar("LEDBLD_SRCREV")):
        raise bb.parse.SkipRecipe("set LEDBLD_GIT_URI and LEDBLD_SRCREV to ledbld's repository and commit")
}

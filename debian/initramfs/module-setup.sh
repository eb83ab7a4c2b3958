#!/bin/bash
# dracut module that adds the first light script to the initramfs. dracut sets the variables.
# shellcheck disable=SC2154

check() {
    return 0
}

depends() {
    echo base
}

install() {
    local drivers
    mapfile -t drivers < <(/usr/libexec/ledbld/fill-initramfs "$initdir" "$kernel")
    # In a chroot, the host's loaded modules do not indicate which ones the board needs.
    [[ $no_kernel == yes ]] || hostonly='' instmods "${drivers[@]}"
    inst_multiple cat mkdir nice sleep
    inst_hook pre-udev 01 "$moddir/ledbld-start.sh"
    inst_hook cleanup 01 "$moddir/ledbld-end.sh"
}

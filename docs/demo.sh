#!/bin/sh
# The tour that `make demo` gives, on a bus of its own.
set -eu
panel="org.ledbld1 /org/ledbld1/panel/main"

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

# Usage: await PROPERTY VALUE, with the value as busctl prints it.
await() {
    tries=200
    # shellcheck disable=SC2086  # The bus name and the path.
    until [ "$(busctl --user get-property $panel org.ledbld1.Panel "$1" 2>&1)" = "$2" ]; do
        tries=$((tries - 1))
        [ $tries -gt 0 ] || { echo "$1 never became $2" >&2 && exit 1; }
        sleep 0.1
    done
}

echo '$ ledbld run --simulate --bus session &'
ledbld run --simulate --bus session &
daemon=$!
trap 'kill $daemon' EXIT
await State 's "on"'
await ActualBrightness 'u 600'
show ledblctl --bus session info

# shellcheck disable=SC2086
show busctl --user call $panel org.ledbld1.Panel SetBrightness uu 250 300
await ActualBrightness 'u 250'
show ledblctl --bus session info

show ledblctl --bus session inject over-current --for 5
await ResetCount 'u 1'
await State 's "on"'
show ledblctl --bus session faults
# shellcheck disable=SC2086
show busctl --user get-property $panel org.ledbld1.Simulator LedCurrentMa Violations

trap - EXIT
kill $daemon
wait $daemon
cat <<'END'

The fault was seen and cleared, and the level came back. To keep a simulated daemon running:

  dbus-run-session bash        # only where you have no session bus, as over SSH
  . .venv/bin/activate
  ledbld run --simulate --bus session &
  ledblctl --bus session set 50%
END

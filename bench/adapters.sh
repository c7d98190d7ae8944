#!/usr/bin/env bash
# In the guest: overloads each emulated adapter at 10 kbit/s, which is as fast as the emulation can fill a bus.
#
#   bench/adapters.sh ROUNDS
set -euo pipefail
cd "$(dirname "$0")/.."

ip link add wire up type vcan
for firmware in "gs_usb --echo wire" "gs_usb --echo early" pcan; do
  read -r -a words <<<"$firmware"
  coproc ADAPTER { scripts/usbcan "${words[@]}" --bus wire; }
  read -r name <&"${ADAPTER[0]}"
  ip link set "$name" up type can bitrate 10000
  for _ in $(seq "$1"); do
    { scripts/check-hardware "$name" wire --frames 5 2>/dev/null || true; } | sed -n "s/overload:/$firmware:/p"
  done
  commands=${ADAPTER[1]}
  exec {commands}>&-
  wait
done

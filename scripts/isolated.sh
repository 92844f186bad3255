#!/usr/bin/env bash
# Runs a command where its ROS traffic can reach no robot: in a network with only loopback.
# Usage: isolated.sh COMMAND [ARGUMENT ...]
set -euo pipefail
export PATH="$PATH:/sbin:/usr/sbin"

# Without multicast, Cyclone DDS finds no more than ten processes.
loopback='ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo'
# Fast DDS also talks through shared memory, which a network namespace does not part.
memory='mount -t tmpfs tmpfs /dev/shm'
for flags in -nm -rnm -n -rn; do
  setup=$loopback
  [[ $flags != *m ]] || setup+=" && $memory"
  if unshare $flags sh -c "$setup" 2> /dev/null; then
    exec unshare $flags sh -c "$setup"' && exec "$@"' sh "$@"
  fi
done
echo "No network namespace is to be had here: using localhost and a ROS domain of our own." >&2
ROS_LOCALHOST_ONLY=1 ROS_DOMAIN_ID=$((RANDOM % 60 + 40)) exec "$@"

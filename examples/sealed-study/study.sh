#!/bin/bash
# What each party of docker-compose.yml does, in its own /data. A second start skips what is done.
set -euo pipefail
trap 'exit 143' TERM # A container's first process ignores a signal that it does not handle.

SITES=(north south east)
MAIL=/var/tmp # Shared only because this is a demo.

# Run a command, and put its output in the mail once it is whole.
post() {
  "${@:2}" >"$MAIL/$1.new"
  mv "$MAIL/$1.new" "$MAIL/$1"
}

# Repeat a command that needs the other parties. If it never works, show why.
patiently() {
  for _ in {1..100}; do
    "$@" >attempt.txt 2>/dev/null && cat attempt.txt && return
    sleep 2
  done
  "$@"
}

await_line() {
  patiently ls "$MAIL/$1.line" >/dev/null
}

center() {
  [ -d hub ] || starfdr init center:7000 --state hub
  for name in "${SITES[@]}"; do
    [ -e "$MAIL/$name.token" ] || post "$name.token" starfdr invite "$name" --state hub
  done
  [ -e "$MAIL/ana.token" ] || post ana.token starfdr invite ana --analyst --state hub
  exec starfdr center --state hub --listen 0.0.0.0:7000
}

# Of 1,000 statistics, every fifth holds signal.
make_up_data() {
  python - "$1" <<'END'
import random, sys
random.seed(sys.argv[1])
print("W", *(random.gauss(3 * (row % 5 == 0), 1) for row in range(1000)), sep="\n")
END
}

configure() {
  printf '[dataset.height]\nfile = "height.csv"\n%s\n' "$1" >site.toml
}

site() {
  local serve=(starfdr node --config site.toml --certs certs --out results)
  [ -e certs/cert.pem ] || starfdr join "$MAIL/$1.token" --certs certs
  if ! grep -qs '^seal' site.toml; then
    # Offer the dataset, but answer nothing.
    make_up_data "$1" >height.csv
    configure 'allow = []'
    "${serve[@]}" &

    # Work out the seal, and compare its line with the others'.
    patiently starfdr cohort height --certs certs --seal >seal.txt
    cat seal.txt
    post "$1.line" tail -n 1 seal.txt
    for other in "${SITES[@]}"; do
      await_line "$other"
      diff "$MAIL/$1.line" "$MAIL/$other.line"
    done
    echo "All three sites have the same line. Restarting sealed."

    kill $!
    wait
    configure "$(tail -n 1 seal.txt)"
  fi
  exec "${serve[@]}"
}

all_sealed() {
  [ "$(starfdr status --certs certs | grep -c sealed)" = ${#SITES[@]} ]
}

analyst() {
  [ -e certs/cert.pem ] || starfdr join "$MAIL/ana.token" --certs certs
  for name in "${SITES[@]}"; do await_line "$name"; done
  patiently all_sealed
  starfdr run --certs certs --dataset height
  # The page has no TLS of its own, so Compose publishes it on the host's loopback alone.
  exec starfdr web --certs certs --listen "0.0.0.0:$1" --insecure
}

"$@"

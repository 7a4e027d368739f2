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

center() {
  [ -d hub ] || starfdr init center:7000 --state hub
  for name in "${SITES[@]}"; do
    [ -e "$MAIL/$name.token" ] || post "$name.token" starfdr invite "$name" --state hub
  done
  [ -e "$MAIL/ana.token" ] || post ana.token starfdr invite ana --analyst --state hub
  exec starfdr center --state hub --listen 0.0.0.0:7000
}

# The effects of 980 variants, of which about 50 affect height.
make_up_data() {
  python - "$1" <<'END'
import random, sys
random.seed(sys.argv[1])
print("SNP A1 A2 BETA SE")
for row in random.sample(range(1000), 980):
    print(f"rs{row} A G {random.gauss(0.2 * (row < 50), 0.04):.3f} 0.040")
END
}

# Once the study is proposed, check each partner's key by its code, and say yes.
approve() {
  local partners=()
  for name in "${SITES[@]}"; do
    partners+=(--partner "$(patiently cat "$MAIL/$name.code")")
  done
  patiently starfdr approve height --certs certs --out results --yes "${partners[@]}"
  touch approved
}

site() {
  [ -e certs/cert.pem ] || starfdr join "$MAIL/$1.token" --certs certs
  if [ ! -e approved ]; then
    make_up_data "$1" >height.txt
    printf '[dataset.height]\nfile = "height.txt"\n' >site.toml
    post "$1.code" starfdr code --certs certs
    approve &
  fi
  exec starfdr node --config site.toml --certs certs --out results
}

is_sealed() {
  starfdr status --certs certs | grep 'is sealed'
}

analyst() {
  [ -e certs/cert.pem ] || starfdr join "$MAIL/ana.token" --certs certs
  # Proposing the same study again changes nothing.
  patiently starfdr propose height --certs certs --method meta-analysis --sites north,south,east
  patiently is_sealed
  starfdr run --certs certs --dataset height
  # The page has no TLS of its own, so Compose publishes it on the host's loopback alone.
  exec starfdr web --certs certs --listen "0.0.0.0:$1" --insecure
}

"$@"

# A center that sites join by token. docs/operating.md gives the steps.

services:
  center:
    image: ${STARFDR_IMAGE:-starfdr}
    pull_policy: never
    command: center --listen 0.0.0.0:7000
    ports: ["${CENTER_PORT:-443}:7000"]
    # data/hub holds the authority's key, the members and the history.
    volumes:
      - { type: bind, source: ./data, target: /data }
    # Keys have mode 0600, so the container runs as their owner.
    user: ${OWNER:?set OWNER to the output of id -u}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/7000"]
      interval: 10s

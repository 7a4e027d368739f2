# One service for each site, with its own file, certificate and folder for results.
# docs/deployment.md gives the steps. On separate machines, each site runs its own service.

x-starfdr: &starfdr
  image: ${STARFDR_IMAGE:-starfdr}
  pull_policy: never
  # Keys have mode 0600, so the containers run as their owner.
  user: ${OWNER:?set OWNER to the output of id -u}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-health: &health
  interval: 2s
  timeout: 5s
  retries: 5
  start_period: 5m

x-site: &site
  <<: *starfdr
  command: node /site/statistics --listen 0.0.0.0:7001 --certs /site/certs --out /site/out
  healthcheck:
    <<: *health
    test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/7001"]

services:
  north:
    <<: *site
    volumes:
      - ./north.csv:/site/statistics:ro
      - ./certs/node-north:/site/certs:ro
      - ./out/north:/site/out

  south:
    <<: *site
    volumes:
      - ./south.csv:/site/statistics:ro
      - ./certs/node-south:/site/certs:ro
      - ./out/south:/site/out

  center:
    <<: *starfdr
    command: >-
      center --listen 0.0.0.0:7000 --certs /center/certs --state /center/state
      --node north=north:7001 --node south=south:7001
    ports: ["127.0.0.1:${CENTER_PORT:-7000}:7000"]
    volumes:
      - ./certs/center:/center/certs:ro
      - ./out/center:/center/state
    depends_on:
      north: { condition: service_healthy }
      south: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/7000"]

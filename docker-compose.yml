# A demo network: NODES replicas with synthetic data, a center, and a client that runs once.
# It has no TLS. For real data, start from deploy/center and deploy/site.

x-starfdr: &starfdr
  image: ${STARFDR_IMAGE:-starfdr}
  pull_policy: never
  environment: { no_proxy: "*" } # Docker may hand a proxy to every container.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# A server opens its port only once it is ready.
x-health: &health
  interval: 2s
  timeout: 5s
  retries: 5
  start_period: 5m

services:
  node:
    <<: *starfdr
    pull_policy: build
    build:
      context: .
      args: [BASE_IMAGE]
    command: node --synthetic ${SIZE:-1000} --listen 0.0.0.0:7001 --insecure --allow raw --out /data
    deploy:
      replicas: ${NODES:-5}
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/7001"]

  center:
    <<: *starfdr
    command: center --listen 0.0.0.0:7000 --discover node:7001 --expect ${NODES:-5} --insecure
    # macOS keeps port 7000 for AirPlay. Set CENTER_PORT there.
    ports: ["127.0.0.1:${CENTER_PORT:-7000}:7000"]
    volumes: ["history:/data"]
    depends_on:
      node: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/7000"]

  demo:
    <<: *starfdr
    command: demo --center center:7000 --insecure
    depends_on:
      center: { condition: service_healthy }

volumes:
  history:

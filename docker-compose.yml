# A demo network: NODES replicas with synthetic data, a center, a client that runs once, and
# the web page. It has no TLS. For real data, start from deploy/center and deploy/site.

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
    command: node --synthetic ${SIZE:-1000} --listen 0.0.0.0:7001 --insecure --out /data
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
    entrypoint: [flock, --no-fork, /turn, starfdr]
    command: demo --center center:7000 --insecure
    volumes: ["turn:/turn:ro"]
    depends_on:
      center: { condition: service_healthy }

  # It waits for the demo's lock, so that its address is printed last, also after a failed demo.
  web:
    <<: *starfdr
    entrypoint: [bash, -c, 'flock /turn true; exec starfdr "$$@"', bash]
    command: web --center center:7000 --listen 0.0.0.0:${WEB_PORT:-7080} --insecure
    ports: ["127.0.0.1:${WEB_PORT:-7080}:${WEB_PORT:-7080}"]
    volumes: ["turn:/turn:ro"]
    depends_on:
      demo: { condition: service_started }

volumes:
  history:
  turn:

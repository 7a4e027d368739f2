# A sealed study on made-up data: a center with TLS, three sites, and an analyst who proposes it,
# asks once and then serves the web page. study.sh has each party's steps.
# For real data, start from deploy/center and deploy/site.

x-party: &party
  image: ${STARFDR_IMAGE:-starfdr}
  pull_policy: never
  entrypoint: [bash, /study.sh]
  environment: { no_proxy: "*" } # Docker may hand a proxy to every container.
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-member: &member
  <<: *party
  depends_on:
    center: { condition: service_healthy }

x-script: &script ./study.sh:/study.sh:ro

# Tokens and the sites' codes pass through this shared volume only because this is a demo. Real
# tokens are sent privately, and real sites tell their codes directly, not through the center.
# A volume at /var/tmp takes that folder's mode, so no party needs root to write there.
x-mail: &mail mail:/var/tmp

services:
  center:
    <<: *party
    pull_policy: build
    build:
      context: ../..
      args: [BASE_IMAGE]
    command: center
    volumes: ["center:/data", *script, *mail]
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/7000"]
      interval: 2s
      timeout: 5s
      retries: 5
      start_period: 5m

  north:
    <<: *member
    command: site north
    volumes: ["north:/data", *script, *mail]

  south:
    <<: *member
    command: site south
    volumes: ["south:/data", *script, *mail]

  east:
    <<: *member
    command: site east
    volumes: ["east:/data", *script, *mail]

  analyst:
    <<: *member
    command: analyst ${WEB_PORT:-7080}
    ports: ["127.0.0.1:${WEB_PORT:-7080}:${WEB_PORT:-7080}"]
    volumes: ["analyst:/data", *script, *mail]

volumes:
  center:
  north:
  south:
  east:
  analyst:
  mail:

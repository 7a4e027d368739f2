# One site, which dials its center and opens no port. docs/operating.md gives the steps.

services:
  node:
    image: ${STARFDR_IMAGE:-starfdr}
    pull_policy: never
    # The node answers nothing until FLAGS allows it, as with FLAGS=--allow=probe.
    # For a site's config of named datasets, set FILE to --config=site.toml, and leave out FLAGS.
    # Docker would restart a node that exits, also one that the center has revoked for good.
    command: >-
      node "${FILE:?set FILE to the name of your file in data}"
      --certs=mine --out=results --idle-if-revoked ${FLAGS:-}
    environment: [https_proxy, HTTPS_PROXY, no_proxy, NO_PROXY]
    # The node writes its results there, and its certificate when it renews it.
    volumes:
      - { type: bind, source: ./data, target: /data }
    # Keys have mode 0600, so the container runs as their owner.
    user: ${OWNER:?set OWNER to the output of id -u}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

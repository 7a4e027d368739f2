"""What knows nothing of the protocol: errors, limits, files, arrays and threads."""

import logging

log = logging.getLogger("starfdr")

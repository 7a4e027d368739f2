import os
from contextlib import suppress

import docker
import pytest

from support import ROOT
from support.containers import IMAGE


@pytest.fixture(scope="session")
def engine():
    try:
        client = docker.from_env(timeout=300)
        client.ping()
    except docker.errors.DockerException as error:
        pytest.skip(f"there is no Docker engine: {error}")
    default = (ROOT / "Dockerfile").read_text().split("BASE_IMAGE=")[1].split()[0]
    if not client.images.list(base := os.environ.get("BASE_IMAGE", default)):
        pytest.skip(f"the base image is missing. Run `docker pull {base}`, or see .ci/base-image")
    yield client
    with suppress(docker.errors.ImageNotFound):
        client.images.remove(IMAGE)

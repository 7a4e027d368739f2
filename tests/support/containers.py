"""Compose projects on a real engine.

BASE_IMAGE names another base image, and STARFDR_COMPOSE another Compose command.
"""

import os
import secrets
import shlex
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from support.processes import closed_port
from support.ways import all_healthy

MARKS = [pytest.mark.containers, pytest.mark.xdist_group("docker"), pytest.mark.timeout(1500)]
IMAGE = f"starfdr-test-{secrets.token_hex(4)}"


def compose_command():
    if chosen := os.environ.get("STARFDR_COMPOSE"):
        return shlex.split(chosen)
    if (
        shutil.which("docker")
        and not subprocess.run(["docker", "compose", "version"], capture_output=True).returncode
    ):
        return ["docker", "compose"]
    return [shutil.which("docker-compose") or pytest.skip("Compose is not installed")]


class Project:
    def __init__(self, engine, folder):
        self.engine, self.folder, self.name = engine, folder, f"starfdr{secrets.token_hex(4)}"
        self.address, self.variables = closed_port(), {"WEB_PORT": closed_port().split(":")[1]}

    def compose(self, *words, fails=False, typed="", **variables):
        port = self.address.split(":")[1]
        variables = {"STARFDR_IMAGE": IMAGE, "CENTER_PORT": port} | self.variables | variables
        command = [*compose_command(), "--project-name", self.name, *words]
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=os.environ | variables,
            input=typed,
            capture_output=True,
            text=True,
            timeout=1200,
        )
        assert bool(done.returncode) == fails, done.stdout[-3000:] + done.stderr
        return done

    def containers(self, service):
        labels = [
            f"com.docker.compose.project={self.name}",
            f"com.docker.compose.service={service}",
        ]
        return self.engine.containers.list(all=True, filters={"label": labels})

    def demo(self):
        (client,) = self.containers("demo")
        return client.wait(timeout=250)["StatusCode"], client.logs().decode()

    def healthy(self, count, **access):
        return all_healthy(self.address, count, **access)


@contextmanager
def project_in(engine, folder):
    project = Project(engine, folder)
    try:
        yield project
    finally:
        project.compose("down", "--volumes", "--timeout", "2")


def address_of(container):
    container.reload()
    (attached,) = container.attrs["NetworkSettings"]["Networks"].values()
    return attached["IPAddress"]

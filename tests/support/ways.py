"""The same nodes by either kind of link, with the last one behind a relay."""

from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

import starfdr
from starfdr_center.transport import switchboard
from support import eventually, run
from support.clock import AMPLE
from support.relay import Relay

WAYS = ["listens", "dials"]


@dataclass
class Reached:
    """`where` are the keywords of a run, and `flags` lead the commands to its history."""

    relay: Relay
    where: dict
    flags: list
    state: Path
    center: object = None

    def run(self, **options):
        return run(**self.where, **options)

    @property
    def last(self):
        """What the center calls the last node before it has answered."""
        return self.relay.address if "node" in self.where else "b"


def all_healthy(address, count, **access):
    with suppress(starfdr.NetworkError), starfdr.connect(address, **access) as client:
        return [status.healthy for status in client.status()] == [True] * count


@contextmanager
def reached(nodes, state, fault=None, at=0, late=False, *, serve=None):
    """Nodes that dial out need a running center. `serve(addresses, expect)` starts one for either
    kind; by default it is in this process, where it waits for a restart however long that takes."""
    *others, last = nodes

    def here(addresses, expect):
        return stack.enter_context(starfdr.serve_center(expect=expect, state=state))

    with ExitStack() as stack:
        if last.dials:
            patch = stack.enter_context(pytest.MonkeyPatch.context())
            patch.setattr(switchboard, "REDIAL_SECONDS", AMPLE)
            center = (serve or here)([], len(nodes))
            for node in nodes:
                relay = stack.enter_context(Relay(center.address, dialled=node.address))
            eventually(lambda: all_healthy(center.address, len(nodes)))
        else:
            relay = stack.enter_context(Relay(last.address))
            addresses = [*(node.address for node in others), relay.address]
            center = serve and serve(addresses, None)
        relay.arm(fault, at, late)
        if center:
            yield Reached(
                relay, {"center": center.address}, ["--center", center.address], state, center
            )
        else:
            yield Reached(relay, {"node": addresses, "state": state}, ["--state", state], state)

"""A center from `init` and its members, in this process."""

from contextlib import ExitStack

import starfdr
from starfdr.membership import enrolment
from starfdr.membership.hub import Hub
from starfdr.membership.tokens import read_token
from starfdr_common.base.address import Address
from starfdr_common.identity.parties import Party
from support import eventually
from support.processes import closed_port


class Consortium(ExitStack):
    """`public` is where members look for the center, if that is not where it listens."""

    def __init__(self, folder, public=None, listen=None):
        super().__init__()
        self.folder, self.state, self.listen = folder, folder / "hub", listen or closed_port()
        self.hub = Hub.init(self.state, Address.parse(public or self.listen))
        self.callback(self.hub.members.close)

    def start(self, **more):
        self.center = starfdr.serve_center(state=self.state, listen=self.listen, **more)
        return self.enter_context(self.center)

    def token(self, name, role="node"):
        return self.hub.invite(Party(role, name)).text()

    def join(self, name, role="node", folder=None):
        enrolment.join(read_token(self.token(name, role)), folder := self.folder / (folder or name))
        return folder

    def analyst(self, name="ana"):
        return self.enter_context(starfdr.connect(certs=self.join(name, "client")))

    def site(self, name, values, **more):
        certs = self.folder / name if (self.folder / name).exists() else self.join(name)
        more = more if "config" in more else {"allow": "all"} | more
        node = self.enter_context(starfdr.serve(values, certs=certs, **more))
        eventually(node.is_ready)
        return node

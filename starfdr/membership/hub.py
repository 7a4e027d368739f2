"""The center's side of membership: the hub, and its gRPC service for joining and renewing."""

import ipaddress
from datetime import timedelta
from functools import partial
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from starfdr.certificates import authority, folders
from starfdr.membership import has_certificate, hint_at_lost_members
from starfdr.membership.tokens import Token
from starfdr_center.service.port import ExtraService
from starfdr_center.storage.members import Members
from starfdr_common.base import loop
from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError, PolicyError, StarfdrError
from starfdr_common.base.files import prepare_folder
from starfdr_common.base.text import log
from starfdr_common.identity import parties, tls
from starfdr_common.identity.parties import CENTER, Credential, Party, credential_in, fingerprint
from starfdr_common.identity.pem import PEM
from starfdr_common.net.gate import certificate_of
from starfdr_common.net.rpc import Context, reporting_errors
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_common.v1 import hub_pb2_grpc

INVITATION_LIFE = timedelta(hours=24)
MEMBER_LIFE = timedelta(days=tls.DEFAULT_DAYS)


def _members_in(folder: Path) -> Members:
    """Open the table of members. In a fully initialized hub, it must not be empty."""
    members = Members(folder)
    if has_certificate(folder):
        members.check_filled()
    return members


class Hub:
    """A folder that `starfdr init` has made, with its certificate authority and its members."""

    def __init__(self, folder: Path) -> None:
        if not Members.was_made_in(folder):
            raise InputError(
                f"{folder} is not the folder of a center with members. Check --state, or make one "
                f"with `starfdr init HOST:PORT`.{hint_at_lost_members(folder)}"
            )
        self.folder, self.certs = folder, folder / tls.folder_name(CENTER)
        self.members = _members_in(folder)
        self._authority = folders.authority_in(folder, create=False)

    @classmethod
    def init(cls, folder: Path, address: Address) -> "Hub":
        """Create a hub that sites reach at `address`, and return it.

        An existing hub keeps its authority and members, and adds the address to its earlier ones.
        """
        if not address.port or (
            address.is_ip and ipaddress.ip_address(address.host).is_unspecified
        ):
            raise InputError(
                f"No site could dial {address}. Give the address at which they will reach the "
                "center, as in center.example:443."
            )
        is_new = not Members.was_made_in(prepare_folder(folder, "--state"))
        if is_new and has_certificate(folder):
            raise InputError(
                f"{folder} belongs to `starfdr certs`. Give --state a new folder."
                f"{hint_at_lost_members(folder)}"
            )
        folders.authority_in(folder, create=is_new)
        _members_in(folder).move_to(address)
        hub = cls(folder)
        hub.refresh()
        return hub

    @property
    def address(self) -> Address:
        """The most recent address, to which new tokens lead."""
        if not (addresses := self.members.addresses()):
            raise InputError(f"{self.folder} is only half made. Run `starfdr init` again.")
        return addresses[-1]

    def refresh(self) -> bytes:
        """Return the center's certificate in PEM, reissued first if it is due or lacks a host."""
        hosts = list(
            dict.fromkeys(map(authority.host_of, [*self.members.addresses(), self.address]))
        )
        path = self.certs / tls.CERT_FILE
        try:
            current = credential_in(path.read_bytes())
            is_fresh = not current.is_due and set(current.hosts).issuperset(hosts)
        except (OSError, ValueError):
            is_fresh = False
        if not is_fresh:
            days = MEMBER_LIFE / timedelta(days=1)
            folders.issue_one(self._authority, CENTER, self.certs, days, hosts)
        return path.read_bytes()

    def invite(self, party: Party) -> Token:
        """Record an invitation for a party, and return the token with which it can join."""
        if "," in party.name or "=" in party.name:
            raise InputError(
                f"{party.name!r} could not be told from a list in --sites or --levels. Choose a "
                "name without a comma or an equals sign."
            )
        key = ec.generate_private_key(ec.SECP256R1())
        invited = Party("invite", party.name)
        certificate = self._authority.certify(invited, key.public_key(), INVITATION_LIFE, ())
        token = Token(self.address, self._authority.certificate, certificate, key)
        self.members.invite(party, Credential.of(certificate))
        return token

    def admit(self, invitation: Credential, request: bytes) -> bytes:
        """Bind the invited name to the key in a signing request, and return its certificate."""
        if (key := authority.requested_key(request)) is None:
            raise InputError("The request holds no elliptic-curve key, or is not signed by it.")
        if fingerprint(key) == invitation.key:
            raise PolicyError("A member needs a key of its own, which no token ever held.")
        party = self.members.bind(invitation, fingerprint(key), parties.now() + MEMBER_LIFE)
        return self._certify(party, key).public_bytes(PEM)

    def renew(self, current: bytes) -> bytes:
        """Return a new certificate for the same key. The caller must have verified `current`."""
        key = x509.load_pem_x509_certificate(current).public_key()
        assert isinstance(key, ec.EllipticCurvePublicKey)
        renewed = self._certify(credential_in(current).party, key)
        self.members.renewed(fingerprint(key), renewed.not_valid_after_utc)
        return renewed.public_bytes(PEM)

    def _certify(self, party: Party, key: ec.EllipticCurvePublicKey) -> x509.Certificate:
        # A revoked key may have had this name, so a connection is pinned to the key.
        names = f"{fingerprint(key)}.key.starfdr.invalid", party.dns_name
        return self._authority.certify(party, key, MEMBER_LIFE, names)


class _Servicer(hub_pb2_grpc.MemberServiceServicer):
    """The hub's gRPC service. The gate has already checked each caller against the members."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub

    async def Join(self, request: pb.JoinRequest, context: Context) -> pb.JoinResponse:
        async with reporting_errors(context):
            invitation = credential_in(certificate_of(context))
            try:
                issued = await loop.offload(partial(self._hub.admit, invitation, request.request))
            except StarfdrError as error:
                log.warning("Refused to let %r join: %s", invitation.party.name, error)
                raise
            member = credential_in(issued)
            log.info("%r has joined, with the key %s.", member.party.name, member.key)
            return pb.JoinResponse(certificate=issued)

    async def Renew(self, request: pb.RenewRequest, context: Context) -> pb.RenewResponse:
        async with reporting_errors(context):
            issued = await loop.offload(partial(self._hub.renew, certificate_of(context)))
            log.info("Renewed the certificate of %r.", credential_in(issued).party.name)
            return pb.RenewResponse(certificate=issued)


def member_service(hub: Hub) -> ExtraService:
    """Return the service to add to the center's port, with the roles that may call each method."""
    return ExtraService(
        pb.DESCRIPTOR.services_by_name["MemberService"].full_name,
        partial(hub_pb2_grpc.add_MemberServiceServicer_to_server, _Servicer(hub)),
        {"Join": ["invite"], "Renew": ["node", "client"]},
    )

"""The member's side of joining: exchanging a token for a folder of certificates."""

import tempfile
from pathlib import Path

from starfdr.certificates import folders
from starfdr.membership.tokens import Token
from starfdr_common.base import loop
from starfdr_common.base.errors import IdentityError, InputError
from starfdr_common.base.files import prepare_folder, write_file
from starfdr_common.identity import parties, tls
from starfdr_common.identity.parties import Credential, credential_in
from starfdr_common.identity.pem import PEM, encoded_key
from starfdr_common.net.client import CALL_SECONDS, center_channel
from starfdr_common.v1 import hub_pb2 as pb
from starfdr_common.v1.hub_pb2_grpc import MemberServiceStub


def join(token: Token, folder: Path) -> Credential:
    """Join the token's center, write the certificates to `folder`, and return the new credential.

    It is safe to repeat with the same folder. Every local check comes before the token is spent.
    """
    invitation, authority = Credential.of(token.certificate), token.authority.public_bytes(PEM)
    if invitation.expires < parties.now():
        raise IdentityError(
            f"This token expired on {invitation.expires:%Y-%m-%d at %H:%M} UTC. Ask the center's "
            "operator for a new one, or check this machine's clock."
        )
    if invitation.starts > parties.now():
        raise IdentityError("This token is not valid yet. Check the clocks of both machines.")
    _check_folder_is_free(folder, authority, invitation.party.name)
    request = folders.request_for(prepare_folder(folder, "--certs"), invitation.party)
    identity = _identity_of(token)

    async def ask() -> bytes:
        async with center_channel(token.center, identity) as channel:
            stub = MemberServiceStub(channel)
            reply = await stub.Join(pb.JoinRequest(request=request), timeout=CALL_SECONDS)
            return reply.certificate

    certificate = loop.wait(ask())
    write_file(folder / tls.CA_FILE, authority)
    tls.remember_center(folder, token.center)
    write_file(folder / tls.CERT_FILE, certificate)
    return credential_in(certificate)


def _check_folder_is_free(folder: Path, authority: bytes, name: str) -> None:
    """Raise InputError if the folder holds the certificate of another party or network."""
    cert, ca = folder / tls.CERT_FILE, folder / tls.CA_FILE
    try:
        is_free = (not ca.exists() or ca.read_bytes() == authority) and (
            not cert.exists() or credential_in(cert.read_bytes()).party.name == name
        )
    except ValueError:
        is_free = False
    if not is_free:
        raise InputError(
            f"{folder} already holds the certificate of another party or network. Give --certs a "
            "new folder."
        )


def _identity_of(token: Token) -> tls.Identity:
    """Return the temporary TLS identity in a token, with which to call the center."""
    files = {
        tls.CA_FILE: token.authority.public_bytes(PEM),
        tls.CERT_FILE: token.certificate.public_bytes(PEM),
        tls.KEY_FILE: encoded_key(token.key),
    }
    with tempfile.TemporaryDirectory() as private:  # `ssl` reads only files.
        for name, data in files.items():
            (Path(private) / name).write_bytes(data)
        identity = tls.load_identity(private, "invite")
    assert identity
    return identity

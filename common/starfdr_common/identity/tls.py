"""A party's folder of certificates, loaded and checked."""

from __future__ import annotations

import json
import os
import ssl
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError, cannot_read
from starfdr_common.base.files import write_file
from starfdr_common.identity import parties
from starfdr_common.identity.parties import Credential, Party, Role, credential_in, expiry_warning

if TYPE_CHECKING:
    from starfdr_common.identity.pem import Checked

FORMAT = 1
DEFAULT_DAYS = 365
FORMAT_FILE, CA_FILE, CERT_FILE, KEY_FILE = "format.json", "ca.pem", "cert.pem", "key.pem"
JOINED_FILE = "joined.json"

REISSUE = "Issue a new one with `starfdr certs --renew`, or have its request signed again."
REJOIN = "Have the center revoke its name and invite it again, then join into a new folder."


class Identity:
    """A party's certificate and key. With `renews`, the certificate may be replaced in use."""

    def __init__(self, folder: Path, files: Checked, *, renews: bool = False) -> None:
        self.folder, self.renews = folder, renews
        self.ca, self.cert, self.key = files.ca, files.cert, files.key
        self._may_call, self._may_serve = files.may_call, files.may_serve
        self._authority_expires = files.authority_expires
        self.context = self._new_context()

    def __repr__(self) -> str:
        return f"Identity({self.party})"

    @property
    def credential(self) -> Credential:
        return credential_in(self.cert)

    @property
    def party(self) -> Party:
        return self.credential.party

    def _new_context(self) -> ssl.SSLContext:
        """Return a client context for `ssl`, which reads only files, so they must exist now."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False  # The role and the name are checked instead.
        context.load_verify_locations(cadata=self.ca.decode())
        context.load_cert_chain(self.folder / CERT_FILE, self.folder / KEY_FILE)
        context.set_alpn_protocols(["h2"])
        return context

    def adopt(self, cert: bytes) -> None:
        """Store a renewed certificate, and use it for every new connection."""
        write_file(self.folder / CERT_FILE, cert)
        self.cert, self.context = cert, self._new_context()

    def check_may_call(self) -> None:
        """Raise InputError if the certificate cannot be a TLS client's."""
        if not self._may_call:
            raise InputError(
                f"The certificate of {self.party} is only for servers, so it cannot dial anyone. "
                "Have it issued with the usage clientAuth too."
            )

    def check_may_serve(self) -> None:
        """Raise InputError if the certificate has no name by which gRPC could verify a server."""
        if not self._may_serve:
            raise InputError(
                f"The certificate of {self.party} has a subjectAltName with no DNS name and no IP "
                "address, so gRPC could not connect to its holder. Have it issued with one."
            )

    def channel_credentials(self) -> grpc.ChannelCredentials:
        return grpc.ssl_channel_credentials(self.ca, self.key, self.cert)

    def server_credentials(self) -> grpc.ServerCredentials:
        """Return credentials that require a client's certificate, and pick up each renewal."""
        if not self.renews:
            return grpc.ssl_server_credentials([(self.key, self.cert)], self.ca, True)
        served = b""

        def if_changed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal served
            if served == self.cert:
                return None
            served = self.cert
            return grpc.ssl_server_certificate_configuration([(self.key, served)], self.ca)

        return grpc.dynamic_ssl_server_credentials(if_changed(), if_changed, True)  # type: ignore[arg-type]

    def warnings(self) -> list[str]:
        """Return warnings if this certificate or the authority's expires soon."""
        failing = "It should have renewed itself, so check that its folder can be written."
        fix = failing if self.renews else REISSUE
        authority_fix = "Every party needs a certificate from a new authority by then."
        return expiry_warning(str(self.party), self.credential.expires, fix) + expiry_warning(
            "the authority", self._authority_expires, authority_fix, parties.AUTHORITY_WARNING_DAYS
        )


def folder_name(party: Party) -> str:
    """Return the name that `starfdr certs` gives a party's folder."""
    return "center" if party.role == "center" else f"{party.role}-{party.name}"


def check_format(folder: Path) -> None:
    """Refuse a folder from a later release. One without a format file is format 1."""
    if (folder / FORMAT_FILE).exists():
        _read_field(folder / FORMAT_FILE, "format")


def joined_center(certs: Path | None) -> Address | None:
    """Return the center's address if the folder came from `starfdr join`, or else None."""
    if certs is None or not os.path.exists(certs / JOINED_FILE):  # noqa: PTH110  Never raises.
        return None
    return Address.parse(_read_field(certs / JOINED_FILE, "center"))


def remember_center(folder: Path, center: Address) -> None:
    """Store the center's address in the folder, for `joined_center`."""
    stored = {"format": FORMAT, "center": str(center)}
    write_file(folder / JOINED_FILE, json.dumps(stored).encode() + b"\n")


def _read_field(path: Path, key: str) -> str:
    """Return a field of a JSON file, or raise InputError if it is damaged or of another format."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] == FORMAT:
            return str(stored[key])
    except OSError as error:
        raise cannot_read(path, error) from None
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged or from a later starfdr. Upgrade, or restore it.")


def load_identity(
    certs: str | os.PathLike[str] | None, role: Role, name: str | None = None
) -> Identity | None:
    """Load and check the identity in `certs`, or in its one subfolder for this role and name.

    Return None if `certs` is None, which means no TLS.
    """
    if certs is None:
        return None
    from starfdr_common.identity import pem

    folder = _party_folder(Path(certs).expanduser(), role, name)
    check_format(folder)
    has_joined = joined_center(folder) is not None
    files = pem.read(folder / CA_FILE, folder / CERT_FILE, folder / KEY_FILE)
    files.check_dates(folder, REJOIN if has_joined else REISSUE)
    party = credential_in(files.cert).party
    if not party.role or not party.name:
        raise InputError(
            f"The certificate in {folder} has no {'name' if party.role else 'role'}. Have it "
            f"issued with OU={role} and a CN in its subject, since any holder of a certificate "
            f"from this authority could otherwise act as a {role}."
        )
    if party.role != role:
        raise InputError(
            f"The certificate in {folder} is for {party}, but this command acts as a {role}. "
            f"Give --certs the {role}'s folder."
        )
    if name not in (None, party.name):
        raise InputError(
            f"A node's name is the one in its certificate, {party.name!r}. Drop --name {name}."
        )
    try:
        return Identity(folder, files, renews=has_joined)
    except ssl.SSLError as error:
        raise InputError(
            f"OpenSSL refuses the certificate in {folder} ({error.reason or error}). Have it "
            "issued again, with SHA-256 and a key of P-256 or at least RSA 2048."
        ) from None


def site_identity(certs: Path | None) -> Identity | None:
    """Return the folder's identity if it is a site's, for commands that analysts may give too."""
    try:
        role = certs and credential_in((certs / CERT_FILE).read_bytes()).party.role
    except (OSError, ValueError):  # Loading it as an analyst's will say what is wrong.
        return None
    return load_identity(certs, "node") if role == "node" else None


def _party_folder(certs: Path, role: Role, name: str | None) -> Path:
    """Return `certs` itself if it is a party's folder, or else its one matching subfolder."""
    if any((certs / file).exists() for file in (CERT_FILE, KEY_FILE)):
        return certs
    found = sorted(certs.glob(folder_name(Party(role, "*"))))
    found = [folder for folder in found if name is None or folder.name == f"{role}-{name}"]
    if len(found) > 1:
        raise InputError(f"{certs} holds several {role}s. Pick one, as in --certs {found[0]}.")
    return found[0] if found else certs

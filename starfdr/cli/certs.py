"""The commands under `starfdr certs`, which issue certificates from an offline authority."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from starfdr.certificates import authority, folders
from starfdr.cli.flags import argument, option, switch
from starfdr.cli.help import BriefCommand, BriefGroup
from starfdr.display import terminal
from starfdr_common.base.address import Address
from starfdr_common.base.errors import InputError
from starfdr_common.identity.parties import CENTER, Party
from starfdr_common.identity.tls import DEFAULT_DAYS

certs = typer.Typer(cls=BriefGroup, invoke_without_command=True)

_FOLDER = Path("certs")

Days = Annotated[int, option("How long a certificate lasts.", "N", min=1, max=3650)]
Node = Annotated[str | None, option("The node's name.", "NAME")]
Client = Annotated[str | None, option("The client's name.", "NAME")]


@certs.callback()
def make(
    context: typer.Context,
    out: Annotated[Path, option("The network's folder.", "DIR")] = _FOLDER,
    node: Annotated[list[str] | None, option("A node's name; repeat it.", "NAME")] = None,
    client: Annotated[list[str] | None, option("A client's name; repeat it.", "NAME")] = None,
    host: Annotated[
        list[str] | None,
        option("The center's host name, or as NODE=HOST a node's, for routers.", "HOST"),
    ] = None,
    days: Days = DEFAULT_DAYS,
    renew: Annotated[
        bool, switch("--renew", "Reissue the center's and the named certificates.")
    ] = False,
) -> None:
    if context.invoked_subcommand:
        if node or client or host or renew or (out, days) != (_FOLDER, DEFAULT_DAYS):
            raise InputError(f"Put the flags after `certs {context.invoked_subcommand}`.")
        return
    parties = [CENTER]
    parties += [folders.party("node", name) for name in node or ()]
    parties += [folders.party("client", name) for name in client or ()]
    hosts: dict[Party, list[str]] = {}
    for name, _, host_name in (entry.rpartition("=") for entry in host or ()):
        if (party := Party("node", name) if name else CENTER) not in parties:
            raise InputError(f"--host names the node {name!r}. Give --node {name} too.")
        hosts.setdefault(party, []).append(_parse_host(host_name))
    for folder, is_new in folders.issue(out, parties, days=days, renew=renew, hosts=hosts).items():
        terminal.say(f"{'Issued' if is_new else 'Kept  '} {folder}")
    terminal.say(f"Give each party its own folder as --certs. Keep {out / 'ca'} to yourself.")


def _parse_host(text: str) -> str:
    """Return the host that --host names. Any port is dropped, since a certificate holds none."""
    for address in (text, f"{text}:0", f"[{text}]:0") if text and not text.isdecimal() else ():
        with suppress(InputError):
            return authority.host_of(Address.parse(address))
    raise InputError(f"--host {text!r} is not a host's name. Write it as center.example.")


def _one_party(node: str | None, client: str | None) -> Party:
    """Return the party that exactly one of --node and --client names."""
    if (node is None) == (client is None):
        raise InputError("Give either --node NAME or --client NAME.")
    return (
        folders.party("node", node) if node is not None else folders.party("client", client or "")
    )


@certs.command(cls=BriefCommand)
def request(
    out: Annotated[Path, option("The site's own folder.", "DIR")],
    node: Node = None,
    client: Client = None,
) -> None:
    """At a site: make a key that never leaves it, and a request to have signed."""
    path = folders.request(out, _one_party(node, client))
    terminal.say(
        f"Send {path} to whoever holds the CA, and copy the files that come back to {out}."
    )


@certs.command(cls=BriefCommand)
def sign(
    request: Annotated[Path, argument("The site's request.pem.")],
    out: Annotated[Path, option("Where to write the files to send back.", "DIR")],
    ca: Annotated[Path, option("The network's folder.", "DIR")] = _FOLDER,
    node: Node = None,
    client: Client = None,
    host: Annotated[list[str] | None, option("The node's host name, for routers.", "HOST")] = None,
    days: Days = DEFAULT_DAYS,
) -> None:
    """Where the CA is: sign a site's request, for the role and the name that you state."""
    hosts = [_parse_host(entry) for entry in host or ()]
    folders.sign(ca, request, _one_party(node, client), out, days=days, hosts=hosts)
    terminal.say(f"Send the files in {out} back to the site. They hold no secret.")

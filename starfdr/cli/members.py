"""The commands that manage a center's members: init, invite, join, members and revoke."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from starfdr.certificates import folders
from starfdr.cli.flags import Json, argument, option, switch, with_flags
from starfdr.display import terminal
from starfdr.membership import enrolment, hub_folder
from starfdr.membership.hub import Hub
from starfdr.membership.tokens import read_token
from starfdr_center.storage.members import Members
from starfdr_common.base.address import Address
from starfdr_common.options import Option, Options, checks

_ROLE_WORDS = {"node": "site", "client": "analyst"}
_REINVITE_WARNINGS = {
    "client": (
        "The new key inherits the name's access: the datasets whose analysts list the name without "
        "a key, and their past results. For another person, invite another name instead."
    ),
    "node": (
        "The new key takes the name's place in runs, and gets the decisions that still await it. "
        "For another site, invite another name instead."
    ),
}

Name = Annotated[str, argument("The site's or the analyst's name.", "NAME")]


@dataclass(kw_only=True)
class HubOptions(Options):
    """The option that names the folder of a center with members."""

    state: Option[checks.PathLike, Path | None] = Option(
        None, checks.path, "The center's folder; by default hub in the state folder.", "DIR"
    )

    def open(self) -> Hub:
        """Return the hub in that folder."""
        return Hub(hub_folder(self.state))

    def command(self, *words: str) -> str:
        """Return a command line to suggest to the user, with the same --state, in backticks."""
        return f"`{shlex.join(['starfdr', *words, *self.words()])}`"


@with_flags()
def init(
    address: Annotated[str, argument("Where the sites will reach it.", "HOST:PORT")],
    home: HubOptions,
) -> None:
    folder, where = hub_folder(home.state), Address.parse(address)
    earlier = Members(folder).addresses() if Members.was_made_in(folder) else []
    Hub.init(folder, where)
    if not earlier:
        terminal.say(f"Made a center for {where} in {folder}. Keep that folder private.")
        terminal.say(f"Next: {home.command('center')}, and {home.command('invite', 'NAME')}.")
    elif earlier[-1] == where:
        terminal.say(f"Kept the center for {where} in {folder}, with its authority and members.")
    else:
        terminal.say(
            f"Kept the authority and the members in {folder}. New tokens lead to {where}, so "
            f"restart the center. Members still dial {earlier[-1]}, unless they give --center."
        )


@with_flags()
def invite(
    name: Name,
    analyst: Annotated[bool, switch("--analyst", "It starts runs, and has no data.")] = False,
    *,
    home: HubOptions,
) -> None:
    party = folders.party("client" if analyst else "node", name)
    hub = home.open()
    print(hub.invite(party).text())
    terminal.say(
        f"Whoever uses this token first, within 24 hours, becomes the {_ROLE_WORDS[party.role]} "
        f"{name!r}. Send it privately as a file, for `starfdr join FILE --certs DIR`.",
        stderr=True,
    )
    if any(member.name == name and member.key for member in hub.members.all()):
        terminal.warn(f"{name!r} was a member before. {_REINVITE_WARNINGS[party.role]}")


def join(
    token: Annotated[str, argument("Its file, or - for standard input. Do not type it.", "TOKEN")],
    certs: Annotated[str, option("A new folder for your key and certificate.", "DIR")],
) -> None:
    invitation, folder = read_token(token), checks.path(certs, "--certs")
    member = enrolment.join(invitation, folder)
    role, name = member.party
    terminal.say(f"Joined {invitation.center} as the {_ROLE_WORDS[role]} {name!r}.")
    terminal.say(f"Your key's fingerprint is {member.key}. Compare it with the center's operator.")
    words = ["node", "FILE", "--out", "DIR"] if role == "node" else ["run"]
    terminal.say(f"Next: `{shlex.join(['starfdr', *words, '--certs', str(folder)])}`.")


@with_flags()
def members(home: HubOptions, as_json: Json = False) -> None:
    listed = [
        {
            "name": member.name,
            "role": _ROLE_WORDS[member.role],
            "status": member.status,
            "expires": None if member.revoked else member.expires,
            "revoked": member.revoked,
            "fingerprint": member.key,
        }
        for member in home.open().members.all()
    ]
    if as_json:
        terminal.show_json(listed)
    elif not listed:
        terminal.say(f"No one is invited yet. Start with {home.command('invite', 'NAME')}.")
    else:
        shown = ["name", "role", "status", "expires", "fingerprint"]
        rows = [[entry[key] or "–" for key in shown] for entry in listed]
        terminal.show_table(shown, [[*row[:3], row[3][:10], row[4]] for row in rows], left=5)


@with_flags()
def revoke(name: Name, home: HubOptions) -> None:
    if home.open().members.revoke(name):
        terminal.say(f"Revoked {name!r}. A running center ends its connections now.")
    else:
        terminal.say(f"{name!r} was already revoked.")

"""Who was invited to a center, with which key they joined, and who was revoked."""

import sqlite3
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from starfdr_center.storage.database import Database, DatabaseFormat, connect, was_made
from starfdr_common.base.address import Address
from starfdr_common.base.errors import IdentityError, InputError, PolicyError, RevokedError
from starfdr_common.base.text import listing
from starfdr_common.identity import parties
from starfdr_common.identity.parties import Credential, Party, expiry_warning

FORMAT = 1

_SCHEMA = """
CREATE TABLE IF NOT EXISTS addresses (address TEXT NOT NULL);  -- the last is the center's now
CREATE TABLE IF NOT EXISTS members (  -- keys are fingerprints, and times are ISO 8601
    name       TEXT NOT NULL,
    role       TEXT NOT NULL,         -- node or client
    invitation TEXT NOT NULL UNIQUE,  -- the key in the token
    key        TEXT UNIQUE,           -- its own, once it has joined
    expires    TEXT NOT NULL,         -- of the invitation, then of its latest certificate
    revoked    TEXT
);
CREATE UNIQUE INDEX IF NOT EXISTS names ON members (name) WHERE revoked IS NULL;
"""
_IF_LOST = (
    "No member is let in without it, so restore it from a backup. `starfdr init` cannot bring it "
    "back: with no backup, make a center in a new folder, and invite everyone again."
)
_LAYOUT = DatabaseFormat("the table of members", _IF_LOST, _SCHEMA, FORMAT)
_SETTLING_SECONDS = 3.0
_ASK_AGAIN = "Ask the center's operator for a new token."


class Member(NamedTuple):
    """One row of the table of members, whose schema explains the fields."""

    name: str
    role: str
    invitation: str
    key: str | None
    expires: str
    revoked: str | None

    @property
    def status(self) -> str:
        if self.revoked:
            return "revoked"
        if datetime.fromisoformat(self.expires) < parties.now():
            return "expired" if self.key else "invitation expired"
        return "joined" if self.key else "invited"


def _iso_time(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds")


class Members:
    """The table of members. Each call sees what other processes have stored before it."""

    def __init__(self, folder: Path) -> None:
        self._db = Database(self.path_in(folder), _LAYOUT)
        self._reader: sqlite3.Connection | None = None
        self._reader_lock, self._inode = threading.Lock(), 0
        # The callers who have passed `check`, each with the file's state at that time.
        self._admitted: dict[Credential, tuple[int, ...]] = {}

    @staticmethod
    def path_in(folder: Path) -> Path:
        return folder / "members.sqlite"

    @classmethod
    def was_made_in(cls, folder: Path) -> bool:
        """Test whether the folder holds a table of members, or once did."""
        return was_made(cls.path_in(folder))

    def check_filled(self) -> None:
        """Raise if the table has no address, for a hub that is known to have had one.

        An emptied file may have been given new tables, and would otherwise pass for a new hub.
        """
        if not self.addresses():
            raise self._db.loss("has been emptied")

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        """Return a query's rows, from a connection that is kept open for reading."""
        with self._reader_lock:
            with suppress(OSError):  # A restored backup is another file under the same path.
                if (inode := self._db.path.stat().st_ino) != self._inode:
                    self._close_reader()
                    self._inode = inode
            try:
                self._reader = self._reader or connect(self._db.path)
                return self._reader.execute(query, arguments).fetchall()
            except sqlite3.Error as error:
                raise self._db.failure(error) from None

    def close(self) -> None:
        with self._reader_lock:
            self._close_reader()

    def _close_reader(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = None

    def version(self) -> object:
        """Return a value that changes with every change to the table."""
        return self._rows("PRAGMA data_version"), self._inode

    def addresses(self) -> list[Address]:
        """Return every address that the center has had. New invitations get the last."""
        rows = self._rows("SELECT address FROM addresses ORDER BY rowid")
        return [Address.parse(address) for (address,) in rows]

    def move_to(self, address: Address) -> None:
        """Make this the center's current address, and keep the earlier ones."""
        with self._db.transaction(InputError) as db:
            db.execute("DELETE FROM addresses WHERE address = ?", (str(address),))
            db.execute("INSERT INTO addresses VALUES (?)", (str(address),))

    def all(self) -> list[Member]:
        return [Member(*row) for row in self._rows("SELECT * FROM members ORDER BY name, rowid")]

    def sites(self) -> list[str]:
        """Return the names of the sites that have joined and are not revoked."""
        query = "SELECT name FROM members WHERE role = 'node' AND key NOT NULL AND revoked IS NULL"
        return [name for (name,) in self._rows(query)]

    def revoked_names(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT name FROM members WHERE revoked NOT NULL")]

    def warnings(self) -> list[str]:
        """Return warnings of sites that have yet to join, and of certificates that expire soon."""
        fix = (
            "It renews only when it reaches the center. Past that day, revoke and invite it again."
        )
        everyone = self.all()
        awaited = [
            f"The site {member.name!r} was invited but has not joined, so runs go on without it."
            for member in everyone
            if member.role == "node" and not (member.key or member.revoked)
        ]
        return awaited + [
            text
            for member in everyone
            if member.key and not member.revoked
            for text in expiry_warning(
                repr(member.name), datetime.fromisoformat(member.expires), fix
            )
        ]

    def invite(self, party: Party, invitation: Credential) -> None:
        """Record an invitation, in place of any unused one for the same name."""
        with self._db.transaction(InputError) as db:
            unused = "DELETE FROM members WHERE name = ? AND key IS NULL AND revoked IS NULL"
            db.execute(unused, (party.name,))
            try:
                row = party.name, party.role, invitation.key, _iso_time(invitation.expires)
                db.execute("INSERT INTO members VALUES (?, ?, ?, NULL, ?, NULL)", row)
            except sqlite3.IntegrityError:
                raise InputError(
                    f"{party.name!r} has already joined. Choose another name, or if its key is "
                    "lost, end that membership first with `starfdr revoke`."
                ) from None

    def bind(self, invitation: Credential, key: str, expires: datetime) -> Party:
        """Bind the invited name to this key and return the party, unless it has another key."""
        with self._db.transaction() as db:
            try:
                changed = db.execute(
                    "UPDATE members SET key = ?1, expires = ?2 "
                    "WHERE invitation = ?3 AND revoked IS NULL AND (key IS NULL OR key = ?1)",
                    (key, _iso_time(expires), invitation.key),
                ).rowcount
            except sqlite3.IntegrityError:
                raise PolicyError(
                    "This folder's key was revoked, or is another member's. Join into a new folder."
                ) from None
        member = self._member(invitation)
        if not changed:
            raise PolicyError(
                f"This token was already used, by the key {member.key}. If that was not you, tell "
                f"the center's operator to revoke {member.name!r}. Else use that first folder."
            )
        return Party(member.role, member.name)

    def renewed(self, key: str, expires: datetime) -> None:
        """Record the expiry of a member's renewed certificate."""
        with self._db.transaction() as db:
            db.execute("UPDATE members SET expires = ? WHERE key = ?", (_iso_time(expires), key))

    def revoke(self, name: str) -> bool:
        """Revoke a member or an invitation, and return False if it was already revoked."""
        with self._db.transaction(InputError) as db:
            query = "UPDATE members SET revoked = ? WHERE name = ? AND revoked IS NULL"
            changed = db.execute(query, (_iso_time(parties.now()), name)).rowcount
        if name not in (names := list(dict.fromkeys(member.name for member in self.all()))):
            known = f"The names are {listing(names)}." if names else "Check --state."
            raise InputError(f"No one called {name!r} was invited. {known}")
        return bool(changed)

    def check(self, caller: Credential) -> None:
        """Raise IdentityError unless the caller's name, role, key and dates are all valid."""
        state = self._settled_state()
        if state is None or self._admitted.get(caller) != state:
            self._admitted.pop(caller, None)
            self._member(caller)
            if state:
                self._admitted[caller] = state
        caller.check_dates()

    def _settled_state(self) -> tuple[int, ...] | None:
        """Return the file's inode, size and time of change, by which `check` caches.

        Return None if the file changed so recently that another change could keep the same time.
        """
        with suppress(OSError):
            stat = self._db.path.stat()
            if stat.st_mtime < time.time() - _SETTLING_SECONDS:
                return stat.st_ino, stat.st_size, stat.st_mtime_ns
        return None

    def _member(self, caller: Credential) -> Member:
        """Return the caller's row, or raise if they are unknown or revoked."""
        is_invited = caller.party.role == "invite"
        column = "invitation" if is_invited else "key"
        rows = self._rows(f"SELECT * FROM members WHERE {column} = ?", caller.key)
        if is_invited and not rows:
            raise IdentityError(f"this token was replaced by a later one. {_ASK_AGAIN}")
        member = Member(*rows[0]) if rows else None
        if member is None or not (is_invited or caller.party == (member.role, member.name)):
            raise IdentityError(f"{caller.party} is not in the table of members. {_ASK_AGAIN}")
        if member.revoked:
            raise RevokedError(
                f"{member.name!r} was revoked on {member.revoked[:10]}. {_ASK_AGAIN}"
            )
        return member

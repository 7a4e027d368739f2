"""Where a site keeps each decision with its discoveries."""

import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from starfdr_common.base import checked_json
from starfdr_common.base.errors import ProtocolError, RunError, later_format
from starfdr_common.base.files import (
    PRIVATE,
    PRIVATE_FOLDER,
    prepare_folder,
    sync_folder,
    write_file,
)
from starfdr_common.base.text import log
from starfdr_common.protocol.messages import parse, run_id
from starfdr_common.results.discoveries import Columns, statistic_column, write_discoveries
from starfdr_common.results.selection import Selection, decision_digest, rule_digest
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.records.audit_log import timestamp
from starfdr_node.records.book import Terms

DECISION_FORMAT, WAITING_FORMAT = 1, 2
DECISIONS_FOLDER = "decisions"


def _unreadable(path: Path, error: Exception) -> RunError:
    """Return the error for the caller. The cause goes only to the site's own log."""
    log.error("Cannot read %s: %s", path, error)
    return RunError("it cannot read its record of this run. See its log.")


def waiting_runs(out: Path) -> list[int]:
    """Return the runs that a sealed dataset has confirmed, and whose discoveries are unwritten."""
    names = (path.stem for path in (out / DECISIONS_FOLDER).glob(f"{'[0-9a-f]' * 16}.waiting"))
    return sorted(int(name, 16) for name in names)


def waiting_record(decision: bytes) -> bytes:
    """Return the content of `RUN.waiting` for a serialized DecideRequest."""
    return checked_json.dumps({"format": WAITING_FORMAT, "decision": b64encode(decision).decode()})


class Outbox:
    """A site's results: `RUN.csv` holds the discoveries, and `decisions/RUN.json` the decision.

    `decisions/RUN.shared` holds the very bytes that a dataset which shares them sends.
    `decisions/RUN.waiting` holds a sealed dataset's decision, until its discoveries are written.
    Only the node's own user may read any of them.
    """

    def __init__(self, folder: Path, node: str) -> None:
        self._folder, self._node = prepare_folder(folder, "--out", PRIVATE_FOLDER), node
        self._decisions = prepare_folder(folder / DECISIONS_FOLDER, "--out", PRIVATE_FOLDER)
        self._failures: dict[int, int | None] = {}

    def _record_path(self, run: int) -> Path:
        return self._decisions / f"{run_id(run)}.json"

    def digest_of(self, run: int) -> str | None:
        """Return the digest of the decision already taken for a run, if any."""
        path = self._record_path(run)
        try:
            return str(json.loads(path.read_bytes())["digest"])
        except (FileNotFoundError, NotADirectoryError):
            waiting = self._waiting_in(self._waiting_path(run))
            return decision_digest(waiting) if waiting else None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise _unreadable(path, error) from None

    def _waiting_path(self, run: int) -> Path:
        return self._decisions / f"{run_id(run)}.waiting"

    def _waiting_in(self, path: Path) -> pb.DecideRequest | None:
        try:
            record = checked_json.loads(path.read_bytes())
            if record["format"] != WAITING_FORMAT:
                raise later_format("It", record["format"], WAITING_FORMAT)
            return parse(pb.DecideRequest, b64decode(record["decision"]))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, ProtocolError) as error:
            raise _unreadable(path, error) from None

    def waiting_runs(self) -> list[int]:
        return waiting_runs(self._folder)

    def waiting(self) -> Iterator[pb.DecideRequest]:
        """Yield the decisions that wait to be written.

        One that cannot be read is logged, and left.
        """
        for run in self.waiting_runs():
            try:
                if request := self._waiting_in(self._waiting_path(run)):
                    yield request
            except RunError:
                log.error(
                    "The discoveries of run %s cannot be written without that file. Restore it and "
                    "restart. Or delete it, and ask the analyst to repeat the run.",
                    run_id(run),
                )

    def keep_waiting(self, request: pb.DecideRequest) -> None:
        """Store a decision on disk, so that it outlasts a crash."""
        record = waiting_record(request.SerializeToString())
        try:
            self._decisions.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
            write_file(self._waiting_path(request.run), record, PRIVATE)
        except OSError as error:
            log.error("Cannot write the decision of run %s: %s", run_id(request.run), error)
            raise RunError(
                "it cannot write its decision. Ask its operator to check the disk."
            ) from None

    def stop_waiting(self, run: int) -> None:
        with suppress(OSError):  # Then it is applied again at the next start, to no effect.
            self._waiting_path(run).unlink()

    def _shared_path(self, run: int) -> Path:
        return self._decisions / f"{run_id(run)}.shared"

    def has_shared(self, run: int) -> bool:
        return self._shared_path(run).is_file()

    def shared(self, run: int) -> tuple[bytes, int, str]:
        """Return the shared list, the number of its discoveries, and the digest of its rule."""
        path = self._record_path(run)
        try:
            record = json.loads(path.read_bytes())
            count, rule = int(record["discoveries"]), str(record.get("rule", record["digest"]))
            path = self._shared_path(run)
            data = path.read_bytes()
            if record.get("shared_crc32") not in (None, zlib.crc32(data)):
                raise ValueError("its checksum does not match")
            return data, count, rule
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise _unreadable(path, error) from None

    def write(
        self,
        request: pb.DecideRequest,
        digest: str,
        selection: Selection,
        terms: Terms,
        *,
        shares: bool,
    ) -> None:
        """Write a decision and its discoveries.

        The record goes first. After a crash between the two, only a repeat is accepted.
        """
        name = run_id(request.run)
        is_global = request.HasField("reject")
        is_shared = shares and not is_global and not self.has_shared(request.run)
        shared = selection.to_share() if is_shared else None
        record = {
            "format": DECISION_FORMAT,
            "run_id": name,
            "time": timestamp(),
            "node": self._node,
            "dataset": terms.dataset or None,
            "analyst": terms.analyst,
            "method": request.method,
            "alpha": request.alpha,
            "discoveries": None if is_global else len(selection.found[0]),
            "reject": request.reject if is_global else None,
            "snapshot": run_id(terms.snapshot),
            "cohort": terms.cohort or None,
            "digest": digest,
            "rule": rule_digest(request),
            "shared_crc32": None if shared is None else zlib.crc32(shared),
        }
        discoveries = self._folder / f"{name}.csv"
        try:
            if (earlier := self.digest_of(request.run)) not in (None, digest):
                raise RunError("another node writes to its --out. Give each node its own.")
            if not self._record_path(request.run).is_file():
                self._decisions.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
                write_file(
                    self._record_path(request.run), json.dumps(record).encode() + b"\n", PRIVATE
                )
            if not is_global and not discoveries.is_file():
                has_q_values = selection.q_values is not None
                statistic = statistic_column(selection.view.dataset.kind)
                columns = Columns(request.two_sided, has_q_values, selection.kept_names, statistic)
                write_discoveries(discoveries, selection.in_blocks(self._node), columns, PRIVATE)
            if shared is not None:
                write_file(self._shared_path(request.run), shared, PRIVATE)
            if earlier:  # The first attempt may have failed at just this.
                sync_folder(self._decisions)
                sync_folder(self._folder)
        except OSError as error:
            if self._failures.get(request.run, 0) != error.errno:  # One line for many attempts.
                log.error("Cannot write the discoveries of run %s: %s", name, error)
            self._failures[request.run] = error.errno
            raise RunError(
                "it cannot write its discoveries. Ask its operator to check the disk."
            ) from None

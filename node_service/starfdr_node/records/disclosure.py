"""What has left a site, added up from its audit logs."""

import json
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from starfdr_common.base.errors import InputError, later_format
from starfdr_common.base.text import counted
from starfdr_common.kinds.registry import FORMS, SUM_QUESTIONS
from starfdr_common.protocol.messages import run_id
from starfdr_common.tables.formats import compression
from starfdr_common.tables.formats.faults import about
from starfdr_node.policy import exposure
from starfdr_node.records.audit_log import APPROVE, AUDIT_FORMAT
from starfdr_node.records.book import BOOK_FILE, NOT_OPEN, Book, Spending
from starfdr_node.records.outbox import waiting_runs

AuditLine: TypeAlias = dict[str, Any]

_REVEALS = {form: question.reveals for form, question in FORMS.items()}
_REVEALS["Share"] = "discoveries, with ids and any values and kept columns"
_REFUSED = "refusals that the values decided"
_MASKED = "masked, for the cohort's totals: "
_SEALED = "masked, for the sealed sum: "
_FIELDS = {"time": str, "node": str, "question": str, "bits": int}
_NAMES = ("analyst", "analyst_key", "dataset", "run", "answer", "version", "cohort")
_TAIL_BYTES = 1 << 20


@dataclass(frozen=True)
class Disclosure:
    """What one analyst drew from one dataset. Either may be without a name.

    `bits` counts an answer once however often it was repeated, and `sent_bits` each time. `left`
    says in words what those `bits` held. `statistics` counts all `versions` of the data that were
    drawn from, and `raw_bits` is what they would take raw. `dataset_bits` is what all analysts drew
    together, by the logs and the book. `masked_bits` are those of `bits` that left under masks, in
    `masked_runs` of the `runs`. `could_give` is the most that the center could learn from such
    answers as all analysts drew, and `keys` are the fingerprints under which this one asked.
    """

    node: str
    dataset: str | None
    analyst: str | None
    first: str
    last: str
    runs: int
    refusals: int
    left: dict[str, int]
    bits: int
    sent_bits: int
    versions: int
    statistics: int | None
    raw_bits: int | None
    dataset_bits: int
    lifetime_bits: int | None
    masked_runs: int = 0
    masked_bits: int = 0
    could_give: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)


def disclosures(place: Path) -> tuple[list[Disclosure], list[str]]:
    """Return what each analyst drew from each dataset, and any warnings about the records.

    `place` is one audit log, or a node's folder with its logs, their rotated copies and its book.
    """
    warnings: list[str] = []
    groups: dict[tuple[str, str], list[AuditLine]] = defaultdict(list)
    for line in sorted(_lines(place, warnings), key=lambda line: line["time"]):
        is_in_a_run = line["question"] != "Describe" and line.get("offered", True)
        if is_in_a_run or "refused" in line:
            groups[line["node"], line.get("dataset") or ""].append(line)
    book, found = _book(place, warnings), []
    booked = book.datasets if book else {}
    for (_, dataset), lines in sorted(groups.items()):
        account = booked.get(dataset, Spending())
        unbooked = _bits([one for one in _once_each(lines) if not _is_in(account, one)])
        if book and dataset and unbooked:
            warnings.append(
                f"The book lacks {counted(unbooked, 'bit')} that have left the dataset "
                f"{dataset!r}, so it is an older copy, or was started anew. They do not count "
                "against lifetime_bits, unless you lower that by as much."
            )
        drawn = account.bits + unbooked
        for analyst in sorted({line.get("analyst") or "" for line in lines}):
            theirs = [line for line in lines if (line.get("analyst") or "") == analyst]
            found.append(_disclosure(theirs, lines, drawn))
            if len(found[-1].keys) > 1:
                warnings.append(
                    f"{analyst!r} has asked under {len(found[-1].keys)} keys, and so may be more "
                    "than one person. Check with the analyst, and pin the key in `analysts`."
                )
    for dataset, account in (entry for entry in booked.items() if entry[0]):
        lines = [line for (_, name), group in groups.items() if name == dataset for line in group]
        logged = _bits([line for line in _once_each(lines) if _is_in(account, line)])
        if (lacking := account.bits - logged) > 0:
            warnings.append(
                f"The book has {lacking:,} more bits for the dataset {dataset!r} than these logs. "
                "Some log was moved away, or the node stopped between booking an answer and "
                "sending it."
            )
    for run in waiting_runs(place):
        warnings.append(
            f"The discoveries of run {run_id(run)} are not written yet. The node's log has the "
            "cause. If that is a full disk, make room: a running node keeps trying."
        )
    return found, list(dict.fromkeys(warnings))


def _book(place: Path, warnings: list[str]) -> Book | None:
    """Return the book in a node's folder, or None if there is none that can be read."""
    try:
        return Book(place / BOOK_FILE) if place.is_dir() and (place / BOOK_FILE).exists() else None
    except InputError as error:
        warnings.append(f"Only the logs are counted. {error}")
        return None


def _is_in(account: Spending, line: AuditLine) -> bool:
    """Test whether the book's account has the answer of this line of the log."""
    return line.get("answer") in account.answers


def is_behind(book: Book, log: Path) -> bool:
    """Test whether the end of the log has an answer that the book lacks, as after a restore."""
    with suppress(OSError, InputError), log.open("rb") as stream:
        stream.seek(max(stream.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
        for line in filter(None, (_parsed(text, log) for text in reversed(stream.readlines()))):
            if line["bits"] and line.get("dataset"):
                return not _is_in(book.datasets.get(line["dataset"], Spending()), line)
    return False


def _disclosure(
    theirs: Sequence[AuditLine], everyone: Sequence[AuditLine], drawn: int
) -> Disclosure:
    """Add up one analyst's lines, given `everyone`'s lines for the dataset and the bits `drawn`."""
    openings = [line for line in everyone if type(line.get("size")) is int]
    drawing = {line.get("run") for line in everyone if line["bits"]}
    used = [line for line in openings if line.get("run") in drawing] or openings[-1:]
    versions = {(line.get("version"), line["size"]) for line in used}
    size = sum(size for _, size in versions) if versions else None
    raw_bits = {(line.get("version"), _raw_bits(line)) for line in used}
    by_question = defaultdict(list)
    for line in _once_each(theirs):
        question = _REFUSED if "refused" in line else line["question"]
        by_question[question, bool(line.get("cohort"))].append(line)
    left = {
        (_in_masked_words if is_masked else _in_words)(question, lines): _bits(lines)
        for (question, is_masked), lines in by_question.items()
    }
    masked = [line for line in theirs if line.get("cohort")]
    return Disclosure(
        node=theirs[0]["node"],
        dataset=theirs[0].get("dataset"),
        analyst=theirs[0].get("analyst"),
        first=theirs[0]["time"],
        last=theirs[-1]["time"],
        runs=len({line.get("run") for line in theirs} - {None}),
        refusals=sum(map(_is_a_refusal, theirs)),
        left=left,
        bits=sum(left.values()),
        sent_bits=_bits(theirs),
        versions=len(versions),
        statistics=size,
        raw_bits=sum(bits for _, bits in raw_bits) if raw_bits else None,
        dataset_bits=drawn,
        lifetime_bits=openings[-1].get("lifetime_bits") if openings else None,
        masked_runs=len({line.get("run") for line in masked}),
        masked_bits=_bits(_once_each(masked)),
        could_give=_approved(everyone) + _could_give(_once_each(everyone)),
        keys=list(dict.fromkeys(key for line in theirs if (key := line.get("analyst_key")))),
    )


def _raw_bits(opening: AuditLine) -> int:
    stated = opening.get("raw_bits")
    return stated if type(stated) is int else 64 * int(opening["size"])


def _is_a_refusal(line: AuditLine) -> bool:
    """Test whether a line is a real refusal. A center whose run is not open just reopens it."""
    return "refused" in line and line["refused"] != NOT_OPEN


def _approved(lines: Sequence[AuditLine]) -> list[str]:
    """Say what the site's approvals of sealed studies have told."""
    asked = {line["asked"].get("question") for line in lines if line["question"] == APPROVE}
    sums = (one for one in SUM_QUESTIONS.values() if one.name in asked)
    return [f"from an approval, {one.approval_shows}" for one in sums]


def _could_give(answers: Sequence[AuditLine]) -> list[str]:
    """Say what the center could learn from such answers at most.

    A booked refusal counts as an answer of its kind, and so does one under masks but no seal.
    """
    sealed = {line["question"] for line in answers if line.get("sealed")}
    asked = {line["question"] for line in answers if not line.get("sealed")}
    learned = exposure.from_answers({one.name for form, one in FORMS.items() if form in asked})
    sums = (one for one in SUM_QUESTIONS.values() if one.form in sealed)
    learned += [f"the sealed sum, which shows {one.sum_shows}" for one in sums]
    if any(line["question"] == "Share" for line in answers):
        learned.append(exposure.ANY_VALUES)
    return learned


def _bits(lines: Sequence[AuditLine]) -> int:
    return sum(line["bits"] for line in lines)


def _once_each(lines: Sequence[AuditLine]) -> list[AuditLine]:
    """Return the lines of answers, without repeats. A line without a digest is never a repeat."""
    answers = [line for line in lines if line["bits"]]
    return list({line.get("answer") or id(line): line for line in answers}.values())


def _in_masked_words(question: str, lines: Sequence[AuditLine]) -> str:
    for form in SUM_QUESTIONS.values():
        if form.list_question and form.list_question.form == question:
            return "the study's list of ids, with all its columns"
    is_sealed = all(line.get("sealed") for line in lines)
    return (_SEALED if is_sealed else _MASKED) + _in_words(question, lines)


def _in_words(question: str, lines: Sequence[AuditLine]) -> str:
    """Say what these answers to one question held, and how much of it."""

    def amounts(key: str) -> list[int]:
        return [line["asked"].get(key, 0) for line in lines]

    if question == _REFUSED:
        return f"{_REFUSED}, at one bit each"
    words = _REVEALS.get(question, f"answers to {question}")
    if question == "Share":
        return f"{words} ({sum(amounts('discoveries')):,} in {counted(len(lines), 'list')})"
    if any(amounts("probes")):
        return f"{words} ({sum(amounts('probes')):,} of them)"
    if any(amounts("rows")):
        return f"{words} (up to {counted(max(amounts('rows')), 'row')} at a time)"
    if question == "Quantize":
        grids = {str(line["asked"].get("quantizer")) for line in lines}
        several = f", by {len(grids)} quantizers that add up" if len(grids) > 1 else ""
        return f"{words} (on up to {counted(max(amounts('levels')), 'level')}{several})"
    return words


def _lines(place: Path, warnings: list[str]) -> Iterator[AuditLine]:
    """Yield each readable line of the logs once, and add a warning for any that is damaged."""
    if not place.exists():
        raise InputError(f"There is no {place}. Give the node's --out, or its --audit file.")
    paths = sorted({*place.glob("*.jsonl*"), *place.glob("audit*")}) if place.is_dir() else [place]
    if not (paths := [path for path in paths if not path.is_dir()]):
        raise InputError(f"{place} holds no audit log. Give the node's --out, or its --audit file.")
    seen: set[bytes] = set()  # A line may also stand in a copy of its log.
    for path in paths:
        texts = [text for text in _content(path).splitlines() if text.strip()]
        lines = {text: _parsed(text, path) for text in texts}
        if lines and not any(lines.values()) and not place.is_dir():
            raise InputError(f"{path} is no audit log. Give the node's --out, or its --audit file.")
        if damaged := sum(lines[text] is None for text in texts):
            warnings.append(
                f"{path} has {counted(damaged, 'line')} that cannot be read, and so not counted."
            )
        yield from (line for text, line in lines.items() if line and text not in seen)
        seen.update(lines)


def _content(path: Path) -> bytes:
    with about(str(path)):
        data = path.read_bytes()
        if kind := compression.kind_of(data):
            with compression.opened(data, kind) as stream:
                return b"".join(iter(lambda: stream.read(1 << 20), b""))
    return data


def _parsed(text: bytes, path: Path) -> AuditLine | None:
    """Return one line of an audit log as a dictionary, or None if it is damaged."""
    try:
        line = json.loads(text)
        is_later = line["format"] > AUDIT_FORMAT
    except (ValueError, LookupError, TypeError):
        return None
    if is_later:
        raise later_format(path, line["format"], AUDIT_FORMAT)
    is_whole = all(type(line.get(key)) is kind for key, kind in _FIELDS.items())
    is_whole &= all(isinstance(line.get(key), str | None) for key in _NAMES)
    return line if is_whole and ("refused" in line or type(line.get("asked")) is dict) else None

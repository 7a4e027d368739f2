"""What a kind of data declares for its result reaches every output, with no change elsewhere."""

import json
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar

import numpy as np
import pytest

import starfdr
from starfdr.result import Result, top_of
from starfdr.web import fields
from starfdr_center.methods import METHODS
from starfdr_center.run.options import RunOptions
from starfdr_center.service import wire
from starfdr_center.storage.history import History, RunEntry
from starfdr_common.kinds.effects import details as declared_details
from starfdr_common.kinds.effects import report as declared_report
from starfdr_common.kinds.p_values.report.adjustments import AdjustedReport
from starfdr_common.options import Option, Plain, checks
from starfdr_common.results.details import Details, SiteRows, default_details
from starfdr_common.results.shared_rows import SharedRows
from starfdr_common.v1 import center_pb2 as pb
from support.effects import pool


@dataclass(frozen=True, kw_only=True)
class OddsDetails(Details):
    records: ClassVar = {"cohorts": SiteRows}

    event: str | None = None
    cohorts: list[SiteRows] | None = None


class OddsReport(AdjustedReport):
    def columns(self):
        def with_ratio(rows):
            block = self.result.shared.block(rows)
            return block | {"odds_ratio": np.exp(block["effect"])}

        return with_ratio

    def listed_columns(self):
        return ("odds_ratio", "n")

    def model(self):
        return f"The event is {OddsDetails.of(self.result).event}."

    def assumption(self):
        return "the model holds"

    caution = threshold = exact_threshold = lambda self: ""


@pytest.fixture
def summary(monkeypatch):
    """A result of other details and columns, in the place of a meta-analysis."""
    pooled = pool([[5, 4, -1]], z=1)
    monkeypatch.setattr(declared_details, "DETAILS", OddsDetails)
    monkeypatch.setattr(declared_report, "REPORT", OddsReport)
    default_details.cache_clear()
    columns = {"id": ["age", "sex"], "effect": np.log([2.0, 0.5]), "n": np.array([90, 80])}
    rows = SharedRows(np.arange(1), np.ones(1, np.int8), np.array([3.0]), columns=columns)
    details = OddsDetails(event="ill", cohorts=[SiteRows(name="a", rows=9, used=9, left_out={})])
    yield replace(pooled, discoveries=1, shared=rows, details=details)
    default_details.cache_clear()


def test_its_details_and_columns_pass_the_history_and_the_wire(summary, tmp_path):
    history = History(tmp_path)
    history.begin(RunEntry(summary.run_id, summary.started, "m", 0.1, "running", ""), 60)
    history.decide(summary, {})
    wire.put_result(history.get(summary.run_id), message := pb.Result())
    assert json.loads(message.json)["cohorts"][0]["rows"] == 9 and list(message.mean_levels) == [3]

    result = Result.of(wire.summary_of(message, None))
    assert (result.ids, result.event, result.details) == (["age"], "ill", summary.details)
    assert top_of(result)[:3] == (
        ["id", "odds_ratio", "n"],
        [False, True, True],
        [["age", "2", "90"]],
    )
    result.write_csv(tmp_path / "found.csv")
    header, first, _ = (tmp_path / "found.csv").read_text().splitlines()
    assert header == "id,effect,n,odds_ratio" and first.endswith(",90,2.0")
    result.write_report(tmp_path / "run.html")
    assert "The event is ill." in (tmp_path / "run.html").read_text()


@dataclass(kw_only=True)
class MoreOptions(RunOptions):
    jointly: Plain[bool] = Option(False, checks.switch, "Adjust for all other features.")
    floor: Plain[Fraction | None] = Option(None, checks.proportion, "The least share.", "P")
    terms: Plain[tuple[str, ...]] = Option((), checks.texts, "Further terms.", "NAME")


def test_its_options_reach_a_center_without_fields_of_their_own(monkeypatch):
    options = MoreOptions(jointly=True, floor="1/3", terms=["a,b", "c"], alpha=0.2)
    sent = pb.RunOptions.FromString(wire.options_message(options).SerializeToString())
    assert sent.alpha == "0.2" and set(sent.others) == {"jointly", "floor", "terms"}
    with pytest.raises(starfdr.InputError, match="lacks one of the options"):
        wire.options_of(sent)
    monkeypatch.setattr(wire, "RunOptions", MoreOptions)
    assert wire.options_of(sent) == options


@pytest.mark.parametrize(("text", "said"), [("random", "as JSON"), ('{"a": 1}', "--model")])
def test_a_bad_value_among_the_others_is_named(text, said):
    with pytest.raises(starfdr.InputError, match=said):
        wire.options_of(pb.RunOptions(others={"model": text}))


def test_the_form_has_a_field_for_each_of_its_options(monkeypatch):
    method = replace(METHODS["exact-bh"], name="odds", parameters=("jointly", "floor", "adjust"))
    monkeypatch.setattr(fields, "RunOptions", MoreOptions)
    monkeypatch.setattr(fields, "METHODS", {"odds": method})
    assert [(one.flag, one.is_switch, one.choices) for one in fields.method_fields()] == [
        ("--adjust", False, ["bh", "by", "storey"]),
        ("--jointly", True, []),
        ("--floor", False, []),
    ]

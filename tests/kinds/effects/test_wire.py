"""The messages about effects: what they hold, and which are refused as malformed."""

import zlib

import numpy as np
import pytest

import starfdr
from starfdr_common.base.errors import NetworkError
from starfdr_common.data.version import DatasetVersion
from starfdr_common.kinds.effects import messages_pb2, row_list
from starfdr_common.kinds.effects.questions import plain as questions
from starfdr_common.kinds.effects.questions.plain import RowSet
from starfdr_common.kinds.registry import ReadOptions
from starfdr_common.v1 import node_pb2 as pb
from starfdr_node.datasets.served import ServedDataset
from starfdr_node.datasets.store import VersionStore
from starfdr_node.policy.declared_rules import SiteRules
from starfdr_node.reader import read
from starfdr_node.site import Site
from support.clock import AMPLE
from support.effects import pool, studies

DATA = studies()


def pooled_columns(result):
    return {k: list(v) for k, v in result.table.items() if ":" not in k and k != "direction"}


@pytest.mark.parametrize("form", ["EffectsSurvey", "EffectsCells", "EffectsValues"])
def test_a_site_that_is_lost_midway_counts_for_nothing(form, monkeypatch):
    from starfdr_center.transport.peer import Peer

    answer = Peer.answer

    async def or_lost(peer, question, *rest):
        if (peer.name, question.form) == ("s0", form):
            raise NetworkError("it is gone.")
        return await answer(peer, question, *rest)

    expected = pool({name: DATA[name] for name in ("s1", "s2")})
    monkeypatch.setattr(Peer, "answer", or_lost)
    result = pool(DATA, min_nodes=2)
    assert result.missing_nodes == ["s0"] and pooled_columns(result) == pooled_columns(expected)


def version_of(table):
    return DatasetVersion(read(table, ReadOptions(effect="BETA", keep="P"))[0])


def test_the_list_does_not_show_the_order_of_the_file_and_a_stored_copy_is_the_same(tmp_path):
    version, by_p = version_of(DATA["s1"]), version_of(DATA["s1"].sort("P"))
    VersionStore(tmp_path).save("d", version)
    copy = VersionStore(tmp_path).load("d", version.snapshot)
    lists = {row_list.serialized_list(own.dataset.effects) for own in (version, by_p, copy)}
    assert len(lists) == 1 and copy.dataset.kept.equals(version.dataset.kept)
    for column, value in {"SE": 1.0, "N": 5, "A2": "T", "BP": 7}.items():
        changed = DATA["s1"].clone()
        changed[0, column] = value
        assert version_of(changed).snapshot != version.snapshot


def all_of(size):
    return RowSet.of(np.ones(size, dtype=bool))


@pytest.mark.parametrize(
    "question",
    [
        questions.EffectsList(1),
        questions.EffectsValues(all_of(10)._replace(size=1), ("z",)),
        questions.EffectsValues(all_of(100), ("z",)),
        questions.EffectsValues(RowSet(b"junk", 10), ("z",)),
        questions.EffectsValues(RowSet(zlib.compress(bytes(10**7)), 0), ("z",)),
        questions.EffectsValues(all_of(10), ("P",)),
        questions.EffectsValues(all_of(10), ("z", "z")),
        questions.EffectsCells(all_of(10)._replace(size=0), "se", 1, 0),
        questions.EffectsCells(all_of(10), "n", 1, 0),
        questions.EffectsCells(all_of(10), "P", 1, 0),
        questions.EffectsCells(all_of(10), "se", np.nan, 0),
        questions.EffectsCells(all_of(10), "se", 1, 99),
    ],
    ids=lambda question: question.form,
)
def test_a_malformed_question_is_refused(question):
    site = Site(
        "a", ServedDataset(SiteRules(allow="effects").policy(), version_of(DATA["s0"][:10]))
    )
    opening = {"question": "effects", "takes": ["effects"], "seconds": AMPLE}

    def call(rpc, request):
        return list(site.handle(rpc, request.SerializeToString(), "test"))

    call("Open", pb.OpenRequest(protocol=1, run=1, **opening))
    assert call("AskInChunks", questions.EffectsValues(all_of(10), ("z",)).message(1))
    with pytest.raises(starfdr.InputError, match="malformed request"):
        call(question.rpc, question.message(1))


def test_exact_values_cannot_pass_for_a_free_repeat_of_coarse_ones():
    rules = SiteRules(allow="effects", max_bits=10_000)
    site = Site("a", ServedDataset(rules.policy(), version_of(DATA["s0"][:200])))
    opening = pb.OpenRequest(protocol=1, run=1, question="effects", seconds=AMPLE)
    site.handle("Open", opening.SerializeToString(), "test")
    request = questions.EffectsCells(all_of(200), "se", 1, 0).message(1)
    assert list(site.handle("AskInChunks", request.SerializeToString(), "test"))
    request.form = "EffectsValues"  # The same bytes ask for "se", with the step as unknown field.
    with pytest.raises(starfdr.InputError, match="unknown field"):
        site.handle("AskInChunks", request.SerializeToString(), "test")


@pytest.mark.parametrize(
    "columns",
    [
        {"id": b"a\0a"},
        {"id": b"a"},
        {"id": b"\xff\0b"},
        {"other_allele": b"A\0G"},
        {"chromosome": b"\1\1"},
        {"effect_allele": b"A\0G", "frequency_bin": b"\1\x15"},
        {"chromosome": b"\1\1", "position": bytes(7)},
    ],
    ids=str,
)
def test_a_malformed_list_is_refused(columns):
    def parsed(own):
        fields = {name: zlib.compress(data) for name, data in own.items()}
        return row_list.parsed_list(messages_pb2.RowList(format=1, **fields).SerializeToString(), 2)

    assert parsed({"id": b"a\0b"})["id"].to_list() == ["a", "b"]
    with pytest.raises(starfdr.ProtocolError):
        parsed({"id": b"a\0b"} | columns)

"""A center that calls a sealed study in any way at all, and what it sees."""

import random
from fractions import Fraction
from itertools import product

import numpy as np

from starfdr_common.base.errors import StarfdrError
from starfdr_common.kinds.associations.questions import (
    AssociationList,
    Associations,
    AssociationSums,
)
from starfdr_common.kinds.effects.messages_pb2 import Survey
from starfdr_common.kinds.effects.questions.plain import (
    EffectsCells,
    EffectsList,
    EffectsSurvey,
    EffectsValues,
    RowSet,
)
from starfdr_common.kinds.effects.questions.sums import EffectsSums
from starfdr_common.kinds.p_values.questions import ProbeLines
from starfdr_common.kinds.p_values.rules import AtMost
from starfdr_common.kinds.p_values.stats.bh import Line
from starfdr_common.kinds.registry import DATA_KINDS, FORMS, QUESTIONS
from starfdr_common.kinds.signed.questions.bins import Bin
from starfdr_common.kinds.signed.questions.guided import Guided
from starfdr_common.kinds.signed.questions.histogram import Histogram
from starfdr_common.kinds.signed.questions.level_counts import LevelCounts
from starfdr_common.kinds.signed.questions.p_value import LocalPValue
from starfdr_common.kinds.signed.questions.probe import Probe
from starfdr_common.kinds.signed.questions.quantize import BY_MEDIAN, Quantize
from starfdr_common.kinds.signed.questions.raw import Raw
from starfdr_common.kinds.signed.questions.sample import Sample
from starfdr_common.kinds.signed.questions.signs import CountSigns
from starfdr_common.kinds.signed.rules import FirstBin, Level, Threshold, UnitBins
from starfdr_common.kinds.signed.stats.grid import Grid
from starfdr_common.kinds.subjects.questions.plain import CrossProducts
from starfdr_common.kinds.subjects.questions.sums import ProductSums
from starfdr_common.protocol import rules
from starfdr_common.protocol.messages import ASKING, NODE_SERVICE
from starfdr_common.protocol.sums import SumQuestion
from starfdr_common.secure.masks import MaskLayout, Sum
from starfdr_common.stats.search import IntRange
from starfdr_common.v1 import node_pb2 as pb
from starfdr_common.v1 import study_pb2
from support.clock import AMPLE

CALLS = [one.name for one in NODE_SERVICE.methods if not one.client_streaming]
_REPLIES = {one.name: getattr(pb, one.output_type.name) for one in NODE_SERVICE.methods}


def _questions(size, list_bytes):
    rows = RowSet.of(np.ones(size, bool))
    return [
        Histogram(Grid("signed", 32, -20, 12)),
        Histogram(Grid("p-values", 32, -48, 0)),
        LevelCounts(),
        EffectsSums("stouffer"),
        EffectsSums("fixed", 20),
        EffectsSums("fixed", noise=True),
        ProductSums(20),
        EffectsList(list_bytes),
        EffectsSurvey(True),
        EffectsCells(rows, "se", 1.0, 0),
        EffectsValues(rows, ("z",)),
        CrossProducts(),
        Associations(False, 10_000),
        AssociationList(list_bytes),
        AssociationSums('{"family": "logistic", "outcome": "y"}'),
        Probe([IntRange(0, 1 << 58, 9)], "none"),
        ProbeLines([Line(Fraction(1, 10), [IntRange(1, 1, 9)])]),
        Quantize(16, "uniform"),
        BY_MEDIAN,
        Sample(8, "uniform"),
        CountSigns(),
        Raw("none"),
        Bin(4),
        Guided(),
        LocalPValue("sign", 100, [1], 5),
    ]


assert {one.form for one in _questions(1, 0)} == FORMS.keys(), "a new question must be tried here"


class AnyCenter:
    """The same seed makes the same calls, each with the keys of its own study.

    `seen` holds each call's outcome, without what is random: keys, commitments and masked words.
    `guesses` are digests of data, which a node must not confirm.
    """

    def __init__(self, study, seed, guesses):
        self.study, self.rng, self.guesses = study, random.Random(seed), [0, *guesses]
        self.seen, self.answers, self.keys = [], {}, {}
        self.run, self.attempt, self.list_bytes = 1000 * seed, 1, 0
        self.size = 0

    def play(self, steps):
        moves = [self.ask_for_the_sum, self.decide] * 3 + [self.ask] * 6 + [self.open_anew] * 3
        moves += [self.open_oddly] * 3 + [
            self.describe,
            self.share,
            self.close,
            self.garble,
            self.seal,
        ]
        self.open_anew()
        for _ in range(steps):
            self.rng.choices([*moves, self.restart], [*[1] * len(moves), 0.2])[0]()
        return self

    def call(self, name, rpc, data):
        try:
            replies = self.study.sites[name].handle(rpc, data, "memory")
            replies = [_REPLIES[rpc].FromString(one) for one in replies]
        except StarfdrError as refusal:
            self.seen.append((name, rpc, type(refusal), str(refusal)))
            return []
        asked = pb.AskRequest.FromString(data).form if rpc in ASKING else rpc
        self.seen.append((name, asked, [self._without_random(asked, one) for one in replies]))
        return replies

    def _without_random(self, asked, reply):
        reply = type(reply).FromString(reply.SerializeToString())
        if asked == "Open":
            reply.instance, reply.offer.cohort, reply.offer.member.commitment = 0, b"", b""
            reply.offer.ClearField("key")
        elif asked == "Describe":
            offer = study_pb2.Offer.FromString(reply.offer)
            releases = [(list(one.sites), offer.changes[one.fingerprint]) for one in offer.releases]
            reply.offer = repr([offer.key, releases]).encode()
        elif asked == "Seal":
            reply.fingerprint = reply.fingerprint.replace(self.study.cohort.fingerprint, "agreed")
        elif asked == self.study.seal.question.form:
            reply.payload.data = bytes(len(reply.payload.data))
        return reply

    def some_sites(self):
        names = sorted(self.study.sites)
        return names if self.rng.random() < 0.7 else [self.rng.choice(names)]

    def to_some(self, rpc, request):
        for name in self.some_sites():
            self.call(name, rpc, request.SerializeToString())

    def _opening(self, **more):
        usual = {"protocol": 1, "seconds": AMPLE, "dataset": "d"}
        return pb.OpenRequest(**usual | {"run": self.run, "attempt": self.attempt} | more)

    def _open(self, names, request):
        for name in names:
            for reply in self.call(name, "Open", request.SerializeToString()):
                self.keys[name] = reply.offer.key
                self.size = reply.size
                if reply.data_kind == "effects":
                    self.list_bytes = Survey.FromString(reply.offer.facts).list_bytes

    def open_anew(self):
        self.run, self.attempt = self.run + 1, 1
        self._open(sorted(self.study.sites), self._opening())

    def open_oddly(self):
        pick = self.rng.choice
        self.run, self.attempt = self.run + pick([0, 1]), self.attempt + pick([0, 0, 1])
        request = self._opening(
            question=pick([*QUESTIONS, "", "unknown"]),
            by_id=pick([True, False]),
            takes=pick([[], [pick([*DATA_KINDS, "", "unknown"])]]),
            median_levels=pick([True, False]),
            without_method=pick([True, False]),
            snapshot=pick([None, None, pick(self.guesses)]),
            budget_bits=pick([None, None, 2 ** pick(range(20))]),
        )
        self._open(self.some_sites(), request)

    def _masking(self, name, *, is_honest):
        keys = [key for other, key in sorted(self.keys.items()) if other != name]
        usual = {"attempt": self.attempt, "keys": keys, "cohort": self.study.members}
        odd = [{"keys": keys[:1]}, {"keys": keys[::-1]}, {"keys": []}, {"attempt": 9}]
        odd += [{"cohort": self.study.members[1:]}, {"cohort": []}]
        return pb.Masking(**usual | ({} if is_honest else self.rng.choice(odd)))

    def _ask(self, question):
        is_masked, is_honest = (
            question.rpc in ASKING and self.rng.random() < 0.9,
            self.rng.random() < 0.8,
        )
        for name in self.some_sites():
            request = question.message(self.run)
            if is_masked:
                request.masking.CopyFrom(self._masking(name, is_honest=is_honest))
            replies = self.call(name, question.rpc, request.SerializeToString())
            if replies and isinstance(question, SumQuestion):
                own = self.answers.setdefault(question, {}).setdefault(name, set())
                own.add(tuple(question.payloads(replies)))

    def ask_for_the_sum(self):
        self._ask(self.study.seal.question)

    def ask(self):
        """Half the time, another question of the sealed name, which comes closest to an answer."""
        every = _questions(self.size, self.list_bytes)
        near = [one for one in every if one.name == self.study.seal.question.name]
        self._ask(self.rng.choice(self.rng.choice([every, near])))

    def _decision(self):
        pick, cut = self.rng.choice, 2 ** self.rng.uniform(-3, 5)
        size = self.size + pick([0, 0, 0, -1, 50])
        places = {1: np.array([0, size - 1]), -1: np.array([pick(range(size))])}
        own = [Threshold({1: cut}, pick(["none", "none", "max"])), AtMost({0: cut / 32})]
        shared = [rules.Hypotheses(places, size)]
        others = [Level({1: 3}, 4, "rank"), FirstBin({1: 1}, 4)]
        others += [UnitBins({1: [3] * pick([1, 2])}), rules.Verdict(reject=True)]
        likely = shared if self.study.seal.question.has_list else own
        rule = pick(pick([likely, likely, own + shared + others]))
        request = pb.DecideRequest(
            protocol=1,
            run=self.run + pick([0, 0, 0, 0, 500]),
            snapshot=pick([0, 0, 0, pick(self.guesses)]),
            method=pick(["exact-bc", "joint-knockoffs"]),
            alpha=0.1,
        )
        request.MergeFrom(rule.message())
        return request

    def decide(self):
        self.to_some("Decide", self._decision())

    def describe(self):
        self.to_some("Describe", pb.DescribeRequest(protocol=1, sealing=self.rng.choice(["", "d"])))

    def seal(self):
        """The true agreement again, or one that lacks or repeats an approval, or has no list."""
        agreement, pick = self.study.agreement(), self.rng.choice
        if fault := pick(["", "approvals", "list", "holdings", "twice"]):
            agreement.approvals[0].CopyFrom(agreement.approvals[fault == "twice"])
            agreement.ClearField("notes" if fault == "twice" else fault)
        self.to_some("Seal", pb.SealRequest(agreement=agreement.SerializeToString()))

    def share(self):
        self.to_some("Share", pb.ShareRequest(run=self.run, most_bytes=self.rng.choice([1, 10**6])))

    def close(self):
        self.to_some("Close", pb.CloseRequest(run=self.run, cause="none"))

    def garble(self):
        """Any bytes, or a request with one byte changed, to its own call or to any."""
        question = self.study.seal.question
        whole = [("Open", self._opening()), ("Decide", self._decision())]
        rpc, request = self.rng.choice([*whole, (question.rpc, question.message(self.run))])
        data = bytearray(request.SerializeToString())
        data[self.rng.randrange(len(data))] = self.rng.randrange(256)
        data = self.rng.choice([bytes(data), bytes(data), self.rng.randbytes(12)])
        rpc = self.rng.choice([rpc, self.rng.choice(CALLS)])
        for name in self.some_sites():
            self.call(name, rpc, data)

    def restart(self):
        self.study.start(self.rng.choice(sorted(self.study.sites)))

    def totals(self):
        """Whatever some answers to one question add up to, from any runs and any of the sites."""
        found = set()
        for question, by_site in self.answers.items():
            layout = MaskLayout.of(question, self.size, self.study.cohort)
            for chosen in product(*([None, *own] for own in by_site.values())):
                total = Sum(layout)
                for answer in filter(None, chosen):
                    total.add(answer)
                if any(chosen) and (unmasked := total.unmasked()):
                    found.add(b"".join(part.tobytes() for part in unmasked))
        return found

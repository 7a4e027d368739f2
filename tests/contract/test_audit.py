"""A site is told what could leave it, and its records count just what has left."""

import logging

import starfdr
from support import fails
from support.processes import cli

CAP = 10**6


def test_the_log_the_status_and_the_audit_agree_with_the_result(sample, configs, sites, caplog):
    with caplog.at_level(logging.INFO, "starfdr"):
        sites.start(**configs(lifetime_bits=CAP))
    assert sample.could_give in caplog.text
    first, again = (sites.run("d").nodes[0].payload_bits for _ in range(2))

    (drawn,), status = starfdr.audit(sites.folder / "east"), sites.dataset("east", "d")
    assert status.allowed == (sample.question,)
    assert drawn.bits == first == CAP - status.bits_left == sum(drawn.left.values())
    assert drawn.sent_bits == first + again == sites.bits_sent("east")
    assert (drawn.runs, drawn.refusals) == (2, 0) and drawn.bits < drawn.raw_bits
    said = " ".join(cli("audit", sites.folder / "east").stdout.split())
    assert f"{first:,} bits" in said and sample.could_give in said
    assert "allele" not in caplog.text + said  # No sample is of variants.
    log = (sites.folder / "east/audit.jsonl").read_text()
    assert "signal0" not in log


def test_a_refusal_is_recorded(sample, configs, sites):
    sites.start(**configs(analysts=["ana"]))
    with fails("not-allowed"):
        sites.run("d", method=sample.method, sites="east")
    (drawn,) = starfdr.audit(sites.folder / "east")
    assert drawn.refusals >= 1 and (drawn.bits, drawn.left, drawn.could_give) == (0, {}, [])

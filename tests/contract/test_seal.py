"""Joined sites seal a study of every kind, and then give one masked sum and nothing else."""

import pytest

import starfdr
from support import answer, fails
from support.samples import SITES, discoveries_at
from support.seals import SealedStudy, write_data


@pytest.fixture
def study(sample, tmp_path):
    with SealedStudy(
        tmp_path, sample.tables, "--method", sample.method, **sample.reading
    ) as sealed:
        yield sealed


def test_one_masked_sum_serves_every_run_and_outlasts_a_restart(sample, study):
    result, expected = study.run(), sample.run()
    assert result.method == sample.method and result.secure_sum
    for name in SITES:
        found, openly = set(study.found(name, result)["id"]), discoveries_at(expected, name)
        assert len(found & openly) >= 0.8 * len(found | openly)

    study.serve_all()
    assert answer(study.run()) == answer(result)
    assert study.run(alpha=0.3).discoveries >= result.discoveries
    for node in study.nodes.values():
        node.stop()  # It has then written all its discoveries.
    for name in SITES:
        (drawn,) = (one for one in starfdr.audit(study.out(name)) if one.bits)
        assert drawn.masked_bits == drawn.bits and drawn.masked_runs == 3
        assert drawn.dataset_bits == drawn.bits < drawn.sent_bits


def test_no_second_sum_is_given_whose_difference_would_show_a_site(sample, study):
    first = study.run()
    sent = study.bits_sent()
    with fails("not-allowed"):
        study.run(sites="east,north")
    write_data(study.folder / "south.csv", sample.changed("south"))
    study.serve_all(f'allow = ["{sample.question}"]')
    study.command("propose", "ana", "--method", sample.method)
    for name in SITES:
        assert "has changed in the data of 'south'" in study.approve(name, code=3).stderr
    assert study.bits_sent() == sent
    again = study.run()
    assert again.cohort == first.cohort and again.notices[0].code == "other-proposal"

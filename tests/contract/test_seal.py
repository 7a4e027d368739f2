"""Joined sites seal a study of every kind, and then give one masked sum and nothing else."""

import pytest

import starfdr
from support import answer, fails
from support.samples import SITES, discoveries_at
from support.seals import SealedStudy, write_data


@pytest.fixture
def study(sample, tmp_path):
    with SealedStudy(tmp_path, sample.tables, **sample.reading, **sample.sealing) as sealed:
        yield sealed


def test_one_masked_sum_serves_every_run_and_outlasts_a_restart(sample, study):
    result, expected = study.run(), sample.run()
    assert result.method == sample.method and result.secure_sum and result.cohort in study.line
    for name in SITES:
        found, openly = set(study.found(name, result)["id"]), discoveries_at(expected, name)
        assert len(found & openly) >= 0.9 * len(found | openly)

    study.serve_all(study.line)
    study.await_health()
    assert answer(study.run()) == answer(result)
    assert study.run(alpha=0.3).discoveries >= result.discoveries
    for node in study.nodes.values():
        node.stop()  # It has then written all its discoveries.
    for name in SITES:
        (drawn,) = (one for one in starfdr.audit(study.out(name)) if one.bits)
        assert drawn.masked_bits == drawn.bits and drawn.masked_runs == 3
        assert drawn.dataset_bits == drawn.bits < drawn.sent_bits


def test_no_second_sum_is_given_whose_difference_would_show_a_site(sample, study):
    study.run()
    sent = study.bits_sent()
    with fails("not-allowed"):
        study.run(sites="east,north")
    write_data(study.folder / "south.csv", sample.changed("south"))
    with pytest.raises(starfdr.RunError, match="'south'"):
        study.run()
    with pytest.raises(starfdr.InputError, match="sealed"):
        study.serve("east", f'allow = ["{sample.question}"]')
    assert study.bits_sent() == sent

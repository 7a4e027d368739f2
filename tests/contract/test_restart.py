"""A restart loses no result, no decision and no count of what has left."""

import pytest

import starfdr
from support import answer
from support.clock import AMPLE
from support.processes import rows_of
from support.sites import Sites

CAP = 10**6


def test_the_history_and_the_count_of_bits_go_on(sample, configs, tmp_path):
    with Sites(tmp_path).start(**configs(lifetime_bits=CAP)) as sites:
        first = sites.run("d")
    left = CAP - first.nodes[0].payload_bits

    with Sites(tmp_path).start(**configs(lifetime_bits=CAP)) as sites:
        stored = sites.client.get_run(first.run_id)
        # The command names the center's present address.
        assert stored.to_dict() | {"command": first.command} == first.to_dict()
        assert list(stored.rows()) == list(first.rows())
        assert sites.dataset("east", "d").bits_left == left
        assert answer(sites.run("d")) == answer(first)
        assert sites.dataset("east", "d").bits_left == left  # A repeat is free.

        changed = sample.tables | {"east": sample.changed("east")}
        changed["east"].write_csv(tmp_path / "east.csv")
        assert answer(sites.run("d")) == answer(sample.run(changed)) != answer(first)
        assert sites.dataset("east", "d").bits_left < left


def test_a_missed_decision_is_applied_to_the_data_of_its_run(sample, configs, sites, impatient):
    sites.start(**configs())
    out, state = sites.folder / "east", sites.folder / "analyst"
    asked = {"node": [node.address for node in sites.nodes.values()], "dataset": "d"}
    intact = starfdr.run(**asked, state=sites.folder / "another", timeout=AMPLE)

    def stop_before_the_decision(entry):
        if entry.number == intact.rounds - 1:
            sites.nodes["east"].stop()

    with pytest.warns(starfdr.StarfdrWarning, match="'east'"):
        result = starfdr.run(**asked, state=state, timeout=AMPLE, on_round=stop_before_the_decision)
    assert not result.complete and not (out / f"{result.run_id}.csv").exists()

    sample.changed("east").write_csv(sites.folder / "east.csv")
    sites.restart("east")
    starfdr.resume(result.run_id, state=state, timeout=AMPLE)
    assert starfdr.get_run(result.run_id, state=state).complete
    assert rows_of(out / f"{result.run_id}.csv") == rows_of(out / f"{intact.run_id}.csv") != []

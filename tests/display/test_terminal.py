"""What the command prints first."""

import re

import numpy as np
import pytest

import starfdr
from starfdr.keywords import RunKeywords
from starfdr.result import top_of
from starfdr_common.options import declared
from support import network, run, serve_all
from support.processes import cli, cli_json

DATA = network(30, 200)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    for name, values in DATA.items():
        np.savetxt(folder / f"{name}.txt", values)
    return [folder / f"{name}.txt" for name in DATA]


@pytest.mark.parametrize("method", ["exact-bc", "meta-bc", "replicated-bc", "sign-simes"])
def test_a_run_over_30_sites_fits_a_screen_and_says_what_was_sent(files, method):
    words = ["run", *files, "--method", method, "--alternative", "two-sided"]
    lines, result = cli(*words).stdout.splitlines(), cli_json(*words)
    assert sum(-(-len(line) // 80) or 1 for line in lines) <= 25
    sent, budget = (sum(n[key] for n in result["nodes"]) for key in ("payload_bits", "budget_bits"))
    assert lines[-1].startswith(f"Sent {sent:,} bits, where the raw data takes 384,000. ")
    assert f"budget is {budget:,}, in the class O(" in lines[-1]


def test_the_strongest_discoveries_are_named_and_costs_adds_the_table(files):
    plain, full = (cli("run", *files, *flag).stdout for flag in ([], ["--costs"]))
    best = max(DATA, key=lambda name: DATA[name].max())
    assert plain.splitlines()[5].split()[:2] == [str(DATA[best].argmax() + 1), best]
    assert "payload" not in plain
    assert set(DATA) <= {line.split()[0] for line in full.splitlines() if "200" in line.split()}


@pytest.mark.parametrize("q_values", [False, True])
def test_the_top_is_the_start_of_the_whole_order(q_values):
    result = run({name: own.round(1) for name, own in DATA.items()}, q_values=q_values)
    assert top_of(result, 5).rows == top_of(result, 10**6).rows[:5]


def test_output_is_advised_only_where_it_was_not_given(files, tmp_path):
    assert "--output FILE" in cli("run", *files).stdout
    assert "--output" not in cli("run", *files, "--output", tmp_path / "found.csv").stdout


def test_likely_slips_get_their_own_advice(files):
    with pytest.raises(starfdr.InputError, match=r"Did you mean exact-bc or exact-bh\?"):
        run(DATA, method="exact")
    with pytest.raises(starfdr.InputError, match="Name the files in it"):
        run([files[0].parent])
    with pytest.raises(starfdr.InputError, match="Name each file's ids with --id"):
        run([[1, 2, 3], [1, 2]], method="meta-bc")
    assert cli("run", "-h").stdout == cli("run", "--help").stdout


def test_discoveries_that_stay_at_their_sites_are_pointed_to():
    with serve_all(DATA["n1"], name="n1") as node:
        said = cli("run", "--node", node.address).stdout
    assert f"{run([DATA['n1']]).discoveries} stay at their sites, as " in said


def test_the_help_groups_commands_by_who_types_them_and_puts_the_usual_flags_first():
    said = cli("--help").stdout
    order = ["For an analyst", " run ", "For a site", " node ", "For the center", " invite "]
    assert sorted(order, key=said.index) == order
    first_box = cli("run", "--help").stdout.partition("Options")[2].partition("╰")[0]
    flags = [word for line in first_box.splitlines() if (word := line[2:].split(" ")[0])]
    assert {"--column", "--alpha", "--method", "--output"} <= set(flags) and len(flags) <= 10


def flags_in(command, *topics):
    return set(
        re.findall(r"^│ (?:\*  )? *(--[\w-]+)", cli(command, "--help", *topics).stdout, re.M)
    )


@pytest.mark.parametrize("command", ["run", "node", "inspect"])
def test_the_help_has_few_flags_and_names_the_topics_that_hold_all_others(command):
    said = " ".join(cli(command, "--help").stdout.split())
    topics = re.search(r"The topics are (.*) and all\.", said)[1].split(", ")
    common, by_topic = flags_in(command), {topic: flags_in(command, topic) for topic in topics}
    assert len(common) <= 20 and "--se" in by_topic["effects"] - by_topic["tables"] - common
    assert common.union(*by_topic.values()) == flags_in(command, "all")


def test_the_help_on_all_topics_has_every_flag_of_a_run():
    declared_flags = {option.flag for option in declared(RunKeywords).values() if option.is_flag}
    assert flags_in("run", "all") == declared_flags | {"--json", "--costs", "--help"}

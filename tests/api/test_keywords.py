"""Editors, mypy and `help()` know every keyword, and each stands in one declaration."""

import inspect
import pydoc
import re
import subprocess
import sys

import jedi
import pytest
import typer

import starfdr
from starfdr.cli.commands import COMMANDS, app_for
from starfdr.keywords import CenterKeywords, ClientKeywords, NodeKeywords, RunKeywords
from starfdr_center.run.options import RunOptions
from starfdr_center.service import wire
from starfdr_common.options import declared
from starfdr_common.v1 import center_pb2
from support import ROOT

CLIENT = starfdr.connect("127.0.0.1:1")
LISTED = {name: entry for group in COMMANDS.values() for name, entry in group.items()}
CALLS = {
    "starfdr.run(": (starfdr.run, RunKeywords),
    "starfdr.serve([1], ": (starfdr.serve, NodeKeywords),
    "starfdr.serve_center(": (starfdr.serve_center, CenterKeywords),
    "starfdr.connect('').run(": (CLIENT.run, ClientKeywords),
}
UNUSUAL = {"alpha": "1/30", "levels": ["4,16", "a=2"], "censor": True, "timeout": 2.5}


@pytest.mark.parametrize("call", CALLS)
def test_the_signature_and_help_hold_every_keyword(call):
    function, keywords = CALLS[call]
    parameters = inspect.signature(function).parameters
    assert [n for n, p in parameters.items() if p.kind is p.KEYWORD_ONLY] == [*declared(keywords)]
    shown = " ".join(pydoc.render_doc(function, renderer=pydoc.plaintext).split())
    for name, option in declared(keywords).items():
        assert f"{name}: {' '.join(option.help.split())}" in shown


def test_the_signature_shows_defaults_as_a_user_would_give_them():
    shown = {name: p.default for name, p in inspect.signature(starfdr.run).parameters.items()}
    assert (shown["alpha"], shown["levels"], shown["method"]) == (0.1, 16, None)
    del shown["sources"]
    assert RunKeywords(**shown) == RunKeywords()


@pytest.mark.parametrize("call", CALLS)
def test_a_misspelt_keyword_is_named(call):
    function, _ = CALLS[call]
    with pytest.raises(starfdr.InputError, match=r"'alhpa' is no option of \S*(run|serve)"):
        function(alhpa=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_an_editor_completes_every_keyword(call, tmp_path, monkeypatch):
    # Jedi's cache has no lock, so another test process could read a half-written file.
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path / "cache"))
    script = jedi.Script(
        f"import starfdr\n{call}",
        path=tmp_path / "study.py",
        environment=jedi.InterpreterEnvironment(),
    )
    offered = {completion.name for completion in script.complete()}
    assert {f"{name}=" for name in declared(CALLS[call][1])} - offered == set()


@pytest.mark.slow
def test_mypy_takes_a_good_program_and_rejects_each_slip(tmp_path):
    good = [
        "import starfdr",
        "found = starfdr.run([[1.0]], alpha='1/30', levels={'a': 4}, id=['x'], output='f.csv')",
        "count: int | None = found.nodes[0].discoveries",
        "starfdr.run(sources={'a': 'a.csv'}, node='a:1', on_round=print, header=False)",
        "starfdr.serve(source=[1.0], allow='raw', max_bits=9).stop()",
        "starfdr.connect('a:1').run(alternative='less', timeout=5, hypotheses=['a'])",
    ]
    slips = [f"{call}alhpa=0.1)" for call in CALLS]
    slips += ["starfdr.run(samples=0.5)", "starfdr.run(scale='ranks')", "starfdr.rnu()"]
    (tmp_path / "study.py").write_text("\n".join(good + slips))
    command = [sys.executable, "-m", "mypy", tmp_path / "study.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    rejected = sorted(map(int, re.findall(r"study\.py:(\d+): error", said)))
    assert rejected == list(range(len(good) + 1, len(good + slips) + 1)), said
    assert 'did you mean "alpha"' in said


def test_each_field_of_the_proto_is_an_option_and_options_survive_the_trip():
    fields = set(center_pb2.RunOptions.DESCRIPTOR.fields_by_name) - {"others"}
    assert fields <= set(declared(RunOptions))
    options = RunOptions(**UNUSUAL)
    assert wire.options_of(wire.options_message(options)) == options != RunOptions()


def test_the_words_of_options_are_flags_that_give_them_again():
    given = RunKeywords(
        **UNUSUAL, paired=["a", "b"], header=False, id=["x", "y"], skip=0, sites="a,b"
    )
    command = typer.main.get_command(app_for(["run"])).commands["run"]
    parsed = command.make_context("run", given.words()).params
    del parsed["files"], parsed["as_json"], parsed["costs"]
    (dataset,) = parsed.pop("dataset") or [None]  # The command takes several.
    assert RunKeywords(**parsed, dataset=dataset) == given


@pytest.mark.parametrize("name", LISTED)
def test_every_command_has_its_help(name, capsys):
    with pytest.raises(SystemExit) as ended:
        app_for([name])([name, "--help"])
    assert ended.value.code == 0 and LISTED[name][1][:25] in capsys.readouterr().out


@pytest.mark.parametrize("command", ["", *LISTED, "certs request", "certs sign"])
def test_the_help_shows_no_python_type(command, capsys):
    words = [*command.split(), "--help", "all"]
    with pytest.raises(SystemExit):
        app_for(words)(words)
    shown = capsys.readouterr().out
    assert "Usage:" in shown and not re.search(r"<[\w\[\]]+>", shown)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("run", "[FILE]..."), ("approve", "DATASET..."), ("runs", "[RUN_ID]"), ("inspect", "FILE")],
)
def test_the_usage_line_names_the_arguments(name, arguments, capsys):
    with pytest.raises(SystemExit):
        app_for([name])([name, "--help"])
    assert f" {name} [OPTIONS] {arguments} " in capsys.readouterr().out


def test_the_public_names_are_listed_though_they_load_late():
    assert set(starfdr.__all__) <= set(dir(starfdr)) and not hasattr(starfdr, "rnu")
    exec("from starfdr import *", names := {})
    assert names["run"] is starfdr.run


def test_a_whole_number_may_be_typed_with_a_point():
    assert RunKeywords(samples="8.0", min_nodes="10.00") == RunKeywords(samples=8, min_nodes=10)
    with pytest.raises(starfdr.InputError, match="whole number"):
        RunKeywords(samples="8.5")


def test_empty_places_ask_for_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = starfdr.run([range(1, 13)], state="", center="", node=False, transport="memory")
    assert result.discoveries == 12 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("off", ["false", "False", "no", "0", "off", "", b"false"])
def test_text_that_says_no_turns_a_switch_off(off):
    with pytest.raises(starfdr.InputError, match="beyond loopback"):
        starfdr.connect("0.0.0.0:1", insecure=off).runs()
    assert RunKeywords(q_values=off).q_values is False


def test_text_that_says_yes_turns_it_on_and_other_text_is_refused():
    assert RunKeywords(q_values="True").q_values is True
    assert [RunKeywords(header=said).header for said in ("yes", "false", 0)] == [True, False, None]
    with pytest.raises(starfdr.InputError, match="--insecure must be True or False, not 'flase'"):
        RunKeywords(insecure="flase")

"""A consortium that release 0.2 set up: joined members, a cohort, books and shared lists."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from release.comparison import assert_kept, steady
from release.versions import CURRENT, RELEASES, address, installed, marks
from support import eventually
from support.processes import cli, cli_json, closed_port
from support.sites import write_config

pytestmark = marks("consortium")


@pytest.fixture(scope="module")
def old():
    return installed(RELEASES["0.2"])


def write_configs(folder, **masked):
    for name in "abc":
        keys = {"file": f"{name}.csv", "id": "gene", "lifetime_bits": 10**7}
        plain = {
            "share_discoveries": True,
            "analysts": ["ana"],
            "allow": ["guided", "probe", "quantize"],
        }
        write_config(folder, name, masked=keys | masked, plain=keys | plain)


@contextmanager
def serving(folder, version):
    """The center and its sites, each as a process."""
    with ExitStack() as running:
        server = running.enter_context(version.serving(folder, "center --state hub", ()))
        address(server)
        for name in "abc":
            line = f"node --config {name}.toml --certs {name} --out out-{name}"
            running.enter_context(version.serving(folder, line, ()))
        status = [version.python, "-m", "starfdr", "status", "--certs", "ana", "--timeout", "60"]
        quietly = version.where(folder) | {"capture_output": True}
        eventually(lambda: subprocess.run(status, **quietly).returncode == 0, 200)
        yield


@pytest.fixture(scope="module")
def released(old, new_folder):
    """The folder as the release left it, and what its analyst saw."""
    folder = new_folder()
    write_configs(folder, allow=[])
    fingerprint = old.program(folder, "consortium", step="found", address=closed_port())
    write_configs(folder, cohort=fingerprint, allow=None)
    with serving(folder, old):
        seen = old.program(folder, "consortium", step="ask")
        seen["stored"] = old.program(folder, "consortium", step="read")
    assert all(run["to_dict"]["discoveries"] for run in seen["runs"].values())
    assert seen["runs"]["masked exact-bc"]["to_dict"]["secure_sum"]
    assert seen["runs"]["plain exact-bc"]["to_dict"]["shared_by"] == ["a", "b", "c"]
    return folder, seen


@pytest.fixture
def folder(released, tmp_path):
    return shutil.copytree(released[0], tmp_path / "copy")


def test_all_that_it_stored_opens_whole_and_its_members_go_on(released, folder):
    seen = released[1]
    write_configs(folder, allow=["probe", "quantize", "sample"])  # The cohort's upgrade step.
    with serving(folder, CURRENT):
        assert_kept(seen["stored"], CURRENT.program(folder, "consortium", step="read"))
        again = CURRENT.program(folder, "consortium", step="ask")
        for name, was in seen["runs"].items():
            now = again["runs"][name]
            assert now["to_dict"]["thresholds"] == was["to_dict"]["thresholds"]
            if name.startswith("plain"):
                assert_kept(steady(was), steady(now))
        cli("join", folder / "bob.token", "--certs", folder / "bob")
        refusal = cli("run", "--certs", folder / "bob", "--dataset", "plain", code=3).stderr
        assert "not open to 'bob'" in refusal
    members = cli_json("members", "--state", folder / "hub")
    assert [member["status"] for member in members] == ["joined"] * 5

"""What a release stored opens whole under the current code."""

import json
import re
import shutil

import pytest

from release.comparison import assert_kept, steady
from release.versions import CURRENT, RELEASES, installed, marks
from support.processes import closed_port, rows_of

pytestmark = marks("stored")


def certs(version, folder, line):
    version.run(folder, "-m", "starfdr", "certs", *line.split())


def files(folder, pattern):
    found = (path for path in folder.glob(pattern) if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


@pytest.fixture(scope="module")
def stored(old, new_folder):
    """The folder that the release wrote, and its undelivered run."""
    folder = new_folder()
    (folder / "addresses.json").write_text(json.dumps({name: closed_port() for name in "abc"}))
    certs(old, folder, "--node a --node b --client ana")
    return folder, old.program(folder, "storing", step="write")


@pytest.fixture
def copies(stored, tmp_path):
    """One for the release, and one for the current code."""
    return [shutil.copytree(stored[0], tmp_path / age) for age in ("old", "new")]


def test_every_history_reads_as_the_release_reads_it(old, copies):
    was, now = (
        # Only the port of the center that is asked may differ. Ids, times and costs must not.
        json.loads(re.sub(r'("--center", )"[^"]*"', r'\1""', json.dumps(found)))
        for found in (
            old.program(copies[0], "storing", step="read"),
            CURRENT.program(copies[1], "storing", step="read"),
        )
    )
    statuses = {name: [run["entry"]["status"] for run in was[name].values()] for name in was}
    assert statuses["own"] == ["undelivered", "failed", *["finished"] * 5]
    assert statuses["center"][:5] == ["failed", *["finished"] * 4]
    assert statuses["default"][-1] == "finished"
    assert_kept(was, now)
    assert list(now["own"]) == list(was["own"])


def test_an_undelivered_run_is_resumed_at_nodes_with_the_releases_folders(old, stored, copies):
    run_id, before = stored[1], files(copies[1], "out-*/**/*")
    assert [name for name in before if run_id in name] == [f"out-b/decisions/{run_id}.json"]

    was = old.program(copies[0], "storing", step="resume", run_id=run_id)
    now = CURRENT.program(copies[1], "storing", step="resume", run_id=run_id)
    assert now["status"] == "finished" and now["attributes"]["complete"]
    assert_kept(steady(was), steady(now))

    found = [files(folder, f"out-*/{run_id}.csv") for folder in copies]
    assert len(found[0]) == 2 and found[1] == found[0]
    after = files(copies[1], "out-*/**/*")
    for name, content in before.items():
        if name.endswith("audit.jsonl"):
            assert after[name].startswith(content) and after[name] != content
        elif name.endswith("accounts.book"):  # Its first line is a checksum.
            assert after[name].partition(b"\n")[2].startswith(content.partition(b"\n")[2])
        else:
            assert after[name] == content, name
    for name in ("out-a/audit.jsonl", "out-b/audit.jsonl", f"out-a/decisions/{run_id}.json"):
        texts = [(folder / name).read_text().splitlines() for folder in copies]
        assert_kept(*(steady([json.loads(line) for line in text]) for text in texts))


def test_a_center_without_state_delivers_what_the_releases_center_could_not(old, copies):
    folder = copies[1]
    result = old.program(folder, "storing", step="strand")
    a, found = result["nodes"][0], folder / "out-a" / f"{result['run_id']}.csv"
    assert not a["delivered"] and not found.exists()
    assert CURRENT.program(folder, "storing", step="await_delivery", run_id=result["run_id"])
    assert len(rows_of(found)) == a["discoveries"] > 0


def test_a_node_heeds_the_decision_that_the_release_recorded(stored, copies):
    record = copies[1] / "out-b" / "decisions" / f"{stored[1]}.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"digest": "0" * 64}))
    a, b = CURRENT.program(copies[1], "storing", step="resume", run_id=stored[1])["nodes asdict"]
    assert a["delivered"] and not b["delivered"] and "another decision" in b["problem"]


def test_certificates_are_renewed_and_extended(old, copies):
    folder = copies[1]
    before = files(folder / "certs", "*/*.pem")
    certs(old, folder, "request --node c --out certs/node-c")
    certs(
        CURRENT, folder, "sign certs/node-c/request.pem --node c --ca certs --out signed --days 9"
    )
    shutil.copytree(folder / "signed", folder / "certs" / "node-c", dirs_exist_ok=True)
    certs(CURRENT, folder, "--out certs --renew --node a --days 30")
    certs(CURRENT, folder, "--client bob")

    after = files(folder / "certs", "*/*.pem")
    changed = {name.split("/")[0] for name in before if after[name] != before[name]}
    assert changed == {"center", "node-a"}
    for version, client in ((old, "bob"), (CURRENT, "ana")):
        answered = version.program(folder, "storing", step="run", names="abc", client=client)
        assert answered == ["a", "b", "c"]


@pytest.mark.parametrize("release", sorted(RELEASES)[1:])  # Pickling came with 0.2.
def test_pickled_results_of_every_kind_open_with_their_charts(release, tmp_path):
    was = installed(RELEASES[release]).program(tmp_path, "pickling", step="write")
    assert all(one["json"]["discoveries"] and one["charts"] for one in was.values())
    assert_kept(was, CURRENT.program(tmp_path, "pickling", step="read"))

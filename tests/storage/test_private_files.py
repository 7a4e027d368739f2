"""What a node writes, and a center's history, is private. An analyst's results follow the umask."""

import os

import pytest

from support import frozen, network
from support.sites import Sites


@pytest.fixture(params=[0o022, 0o007])
def umask(request):
    before = os.umask(request.param)
    yield request.param
    os.umask(before)


def open_to_others(paths):
    return [path for path in paths if path.stat().st_mode & 0o077]


def test_all_that_a_node_writes_is_private(tmp_path, umask):
    values = network(1, 200)["n1"]
    with Sites(tmp_path) as sites:
        sites.start(a={"d": {"values": values, "share_discoveries": True}}, b=values)
        result, bare = sites.run("d", alpha=0.3), sites.run(sites="b", alpha=0.3)
        result.write_csv(tmp_path / "found.csv")
        result.write_report(tmp_path / "run.html")
    written = [*tmp_path.glob("[ab]"), *tmp_path.glob("[ab]/**/*"), tmp_path / "center/runs.sqlite"]
    names = {f"a/{result.run_id}.csv", f"b/{bare.run_id}.csv", "a/audit.jsonl", "b/audit.jsonl"}
    assert {tmp_path / name for name in names} < set(written)
    assert open_to_others(written) == []
    for name in ("found.csv", "run.html"):
        assert (tmp_path / name).stat().st_mode & 0o777 == 0o666 & ~umask


def test_a_node_makes_private_what_an_earlier_release_wrote(tmp_path):
    frozen.upgraded(tmp_path)
    written = list(tmp_path.glob("a-out/**/*"))
    assert tmp_path / "a-out/audit.jsonl" in open_to_others(written)
    frozen.Network(tmp_path).close()
    assert open_to_others(tmp_path.glob("a-out/**/*")) == []

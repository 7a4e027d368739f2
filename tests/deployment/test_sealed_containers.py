"""The sealed study of examples/sealed-study, on a real engine."""

import re

from support import ROOT, eventually
from support.containers import MARKS, project_in
from support.web import fetch

pytestmark = MARKS
SITES = ("north", "south", "east")
PARTIES = ("center", *SITES, "analyst")


def container(study, party):
    (own,) = study.containers(party)
    return own


def log(study, party):
    return container(study, party).logs().decode()


def up(study, earlier=""):
    """What the analyst prints after `earlier`, once that ends with the page's address."""

    def printed():
        for party in PARTIES:
            assert container(study, party).status == "running", log(study, party)
        said = log(study, "analyst").removeprefix(earlier)
        return re.search(r" on http://\S+\n\Z", said) and said

    study.compose("up", "--detach")
    return eventually(printed, 600)


def answer(said):
    (line,) = re.findall(r"^[1-9]\d* discoveries among 940 .* over 3 nodes.*", said, re.MULTILINE)
    assert "The study is sealed" in said
    return line


def test_up_seals_a_study_which_stands_after_a_stop(engine):
    with project_in(engine, ROOT / "examples/sealed-study") as study:
        first, port = up(study), study.variables["WEB_PORT"]
        eventually(lambda: all("Approved." in log(study, site) for site in SITES))
        assert all("Leaves in a run:" in log(study, site) for site in SITES)
        assert first.split()[-1].startswith(f"http://127.0.0.1:{port}/")
        for party in PARTIES:
            own = container(study, party)
            published = [b["HostIp"] for bindings in own.ports.values() for b in bindings or ()]
            assert published == ["127.0.0.1"] * (party == "analyst")
            assert own.exec_run("id -u").output == b"10001\n"
            assert own.attrs["HostConfig"]["CapDrop"] == ["ALL"]
            assert (b"height.txt" in own.exec_run("ls").output) == (party in SITES)

        study.compose("stop", "--timeout", "50")  # After that the engine kills, which gives 137.
        assert [container(study, party).wait()["StatusCode"] for party in PARTIES] == [0] * 5
        second = up(study, log(study, "analyst"))
        assert answer(second) == answer(first) and "It was proposed before." in second
        assert all(log(study, site).count("Approved.") == 1 for site in SITES)
        status, page = fetch(second.split()[-1])
        assert status == 200 and "3 of 3 sites up" in page and "sealed" in page

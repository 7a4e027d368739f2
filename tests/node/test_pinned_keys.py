"""A name that is revoked and invited again is another key's."""

import pytest

import starfdr
from support import network
from support.consortium import Consortium
from support.processes import cli, cli_json, lines_of
from support.sites import write_config

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::starfdr.StarfdrWarning")]

VALUES = network(1, 200)["n1"]


def key_of(net, name):
    members = cli_json("members", "--state", net.state)
    return next(one["fingerprint"] for one in members if one["name"] == name)


def test_a_new_holder_of_a_name_inherits_only_what_is_not_pinned(tmp_path):
    with Consortium(tmp_path) as net:
        net.start()
        first, first_key = net.analyst("ana"), key_of(net, "ana")
        lists = {"named": ["ana"], "pinned": [f"ana key {first_key}"]}
        datasets = {name: {"values": VALUES, "analysts": own} for name, own in lists.items()}
        net.site(
            "north", None, config=write_config(tmp_path, "n", **datasets), out=tmp_path / "out"
        )
        earlier = {name: first.run(dataset=name).run_id for name in lists}

        inviting = ["--analyst", "--state", net.state]
        assert "before" not in cli("invite", "bob", *inviting).stderr
        cli("revoke", "ana", "--state", net.state)
        assert "inherits the name's access" in cli("invite", "ana", *inviting).stderr
        second = net.enter_context(starfdr.connect(certs=net.join("ana", "client", "other")))

        assert second.run(dataset="named").complete and second.get_run(earlier["named"]).complete
        with pytest.raises(starfdr.PolicyError, match="pin another"):
            second.run(dataset="pinned")
        with pytest.raises(starfdr.PolicyError, match="certain analysts only"):
            second.get_run(earlier["pinned"])
        logged = [line["analyst_key"] for line in lines_of(tmp_path / "out/audit.jsonl")]
    first_seen, second_key = dict.fromkeys(logged)
    assert first_seen == first_key
    said = cli("audit", tmp_path / "out")
    assert second_key in said.stdout and "asked under 2 keys" in said.stderr


@pytest.mark.parametrize("entry", ["ana key 3f2a9c01", "ana:" + "a" * 32, "ana key " + "A" * 32])
def test_a_mistyped_pin_is_refused(tmp_path, entry):
    config = write_config(tmp_path, "a", d={"values": [1], "analysts": [entry]})
    with pytest.raises(starfdr.InputError, match="NAME key FINGERPRINT"):
        starfdr.serve(config=config, out=tmp_path)

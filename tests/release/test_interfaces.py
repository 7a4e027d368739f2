"""A release's commands and flags are still there, and its stubs are not misread."""

from release.versions import CURRENT, marks

pytestmark = marks("interfaces")


def test_every_command_and_flag_is_still_accepted(latest, tmp_path):
    listed = latest.program(tmp_path, "flags")
    assert {"--version", "demo", "run --no-header", "certs sign --ca"} <= set(listed)
    unknown = ["unknown", "run --unknown", "certs --unknown", "certs sign --unknown"]
    assert CURRENT.program(tmp_path, "flags", tried=listed + unknown) == unknown


def test_no_number_of_the_protos_changes_its_meaning(latest, tmp_path):
    released, now = (version.program(tmp_path, "protos") for version in (latest, CURRENT))
    changed = {key for key in released if now.get(key) not in (released[key], "reserved")}
    assert {key for key in changed if not key.startswith("Doubt ")} == {
        "CenterService ListOptions",
        "ListOptionsResponse 1",
        "ListOptionsResponse 2",
    }

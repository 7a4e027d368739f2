"""Every command, flag, message, field, enum value and RPC of a release is still there."""

from release.comparison import assert_kept
from release.versions import CURRENT, marks

pytestmark = marks("interfaces")


def test_every_command_and_flag_is_still_accepted(latest, tmp_path):
    listed = latest.program(tmp_path, "flags")
    assert {"--version", "demo", "run --no-header", "certs sign --ca"} <= set(listed)
    unknown = ["unknown", "run --unknown", "certs --unknown", "certs sign --unknown"]
    assert CURRENT.program(tmp_path, "flags", tried=listed + unknown) == unknown


def test_the_protos_have_only_grown(latest, tmp_path):
    released = latest.program(tmp_path, "protos")
    assert [len(file["service"]) for file in released.values()] == [1, 1]
    assert_kept(released, CURRENT.program(tmp_path, "protos"))

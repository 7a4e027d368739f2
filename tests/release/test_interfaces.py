"""A release's commands and flags are still there, and its stubs are not misread."""

from release.versions import CURRENT, marks
from starfdr_common.kinds.registry import FORMS

pytestmark = marks("interfaces")


def test_every_command_and_flag_is_still_accepted(latest, tmp_path):
    listed = latest.program(tmp_path, "flags")
    assert {"--version", "demo", "run --no-header", "certs sign --ca"} <= set(listed)
    unknown = ["unknown", "run --unknown", "certs --unknown", "certs sign --unknown"]
    replaced = [words for words in listed if words.partition(" ")[0] in ("cohort", "ids")]
    assert CURRENT.program(tmp_path, "flags", tried=listed + unknown) == replaced + unknown


def test_no_number_of_the_protos_changes_its_meaning(latest, tmp_path):
    released, now = (version.program(tmp_path, "protos") for version in (latest, CURRENT))
    changed = {key for key in released if now.get(key) not in (released[key], "reserved")}
    kept = {key.split()[0] for key in now}
    gone = {key for key in changed if key.split()[0] not in kept}
    asked = {key for key in changed if key.startswith("NodeService ") and key not in now}
    assert changed - gone - asked == {"CenterService ListOptions", "CenterService ListCohort"}
    released_forms = {name for name, form in FORMS.items() if form.name != "association"}
    assert {key.split()[1] for key in asked} == released_forms - {"Quantize", "Sample", "PValue"}

"""The doubts about a dataset, in words for its owner."""

from starfdr_common.data.version import DatasetVersion
from starfdr_common.data.wording import with_example
from starfdr_common.kinds import registry


def for_the_site(code: str, evidence: str = "") -> str:
    """Return a doubt in words for the site's operator, with what the file shows of it."""
    doubt = registry.DOUBTS[code]
    end = f"Until then, a run stops. [{code}]" if doubt.stops else ""
    return " ".join(filter(None, [doubt.text, evidence, end]))


def warnings_about(version: DatasetVersion) -> list[str]:
    """Return each doubt about a version, and what it leaves out of its file."""
    said = [for_the_site(doubt, version.evidence.get(doubt, "")) for doubt in version.doubts()]
    if left_out := version.dataset.left_out_in_words():
        said.append(with_example(f"it leaves out {left_out}.", version.repeated_id))
    return said

"""The contract: what users may expect of every kind of data in the registry.

A new kind needs an entry in `support.samples.SAMPLES`, and no change to these tests.
"""

import pytest

from starfdr_common.kinds.registry import DATA_KINDS
from support.samples import SAMPLES, SITES


@pytest.fixture(scope="module", params=list(DATA_KINDS))
def sample(request):
    if request.param not in SAMPLES:
        pytest.fail(f"The kind {request.param!r} needs a sample in tests/support/samples.py.")
    return SAMPLES[request.param]


@pytest.fixture
def configs(sample, tmp_path):
    """A function that writes each site's file, and returns the keywords of `Sites.start`.

    The sites allow just the question of the default method, unless the given keys say otherwise.
    """

    def write(**keys):
        sample.write(tmp_path)
        keys = {"allow": [sample.question], **sample.reading, **keys}
        return {name: {"d": {"file": f"{name}.csv", **keys}} for name in SITES}

    return write

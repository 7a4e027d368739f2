import pytest

from support.sites import Sites
from support.ways import WAYS


@pytest.fixture(params=WAYS)
def sites(request, tmp_path):
    with Sites(tmp_path, dials=request.param == "dials") as started:
        yield started


@pytest.fixture
def listening(tmp_path):
    with Sites(tmp_path) as started:
        yield started

import shutil

import pytest

from release import inputs, versions


@pytest.fixture(scope="session", params=versions.RELEASES)
def old(request):
    return versions.installed(versions.RELEASES[request.param])


@pytest.fixture(scope="session")
def latest():
    return versions.installed(versions.RELEASES[max(versions.RELEASES)])


@pytest.fixture(scope="session")
def new_folder(tmp_path_factory):
    """Makes a folder to work in. Each starts with the same input files."""
    original = tmp_path_factory.mktemp("inputs")
    inputs.write(original)
    return lambda: shutil.copytree(original, tmp_path_factory.mktemp("work"), dirs_exist_ok=True)

import gc
import os
import shutil
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from starfdr_center.run import network
from starfdr_center.transport import switchboard
from starfdr_node.datasets import file_watch
from support import clock
from support.processes import Processes, cli
from support.sites import Sites

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")

# Hundreds of processes start here, and each would compile the source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Idle BLAS threads spin, and take the cores from the other workers. Processes inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # As the command does.

# One worker runs all of a group, so the run would wait for a long one that started late.
LONGEST_GROUPS = ["docker", "browser", "release-stored"]


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="Run the thinned matrices in full.")


@pytest.fixture(autouse=True)
def real_clock():
    yield
    clock.restore()


@pytest.fixture(scope="session", autouse=True)
def private_state(tmp_path_factory):
    """No test may touch the user's own history or audit logs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STARFDR_STATE", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("STARFDR_REAL_DATA")
    if not folder:
        pytest.skip("STARFDR_REAL_DATA does not name the folder of real data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """Certificates for the center, the nodes a and b, and the client ana."""
    folder = tmp_path_factory.mktemp("certs")
    cli("certs", "--out", folder, "--node", "a", "--node", "b", "--client", "ana")
    return folder


@pytest.fixture
def impatient(monkeypatch):
    """A center in this process gives up at once on a closed port, or a node that is away."""
    monkeypatch.setattr(network, "REFUSED_LATER", 0)
    monkeypatch.setattr(network, "REFUSED_AT_START", 0)
    monkeypatch.setattr(switchboard, "REDIAL_SECONDS", 0)


@pytest.fixture(scope="session", autouse=True)
def no_stillness():
    """A node in this process reads a new or changed file at once, and not a second later."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(file_watch, "STILL_SECONDS", 0)
        yield


@pytest.fixture
def sites(tmp_path):
    with Sites(tmp_path) as started:
        yield started


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def lasting_processes(tmp_path_factory):
    """Servers that all the tests of one module share."""
    with Processes(tmp_path_factory.mktemp("servers")) as started:
        yield started


def thinned(items):
    """Of a matrix that is marked `thin(n)`, every nth diagonal."""
    axes = defaultdict(dict)

    def diagonal(item):
        """Names that are parametrized together make one axis, for which the first stands."""
        together = [mark.args[0] for mark in item.iter_markers("parametrize")]
        others = {name for names in together if isinstance(names, tuple) for name in names[1:]}
        for name, value in item.callspec.params.items():
            if name not in others:
                places = axes[item.function, name]
                yield places.setdefault(repr(value), len(places))

    for item in items:
        mark = item.get_closest_marker("thin")
        if mark is None or sum(diagonal(item)) % mark.args[0] == 0:
            yield item


def turn_of(item):
    """Return a key that sorts the longest groups first, then other groups, then single tests."""
    group = item.get_closest_marker("xdist_group")
    name = group.args[0] if group else None
    return [name != longest for longest in LONGEST_GROUPS], name is None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Whatever needs servers as processes, real data or an outside program is slow."""
    if not config.getoption("--all-cases"):
        items[:] = list(thinned(items))
    if hasattr(config, "workerinput"):
        items.sort(key=turn_of)
    for item in items:
        needs = {*item.fixturenames, *(mark.name for mark in item.iter_markers())}
        if needs & {"processes", "lasting_processes", "real_data", "containers", "browser", "r"}:
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """STARFDR_REQUIRE lists the markers whose tests fail where they would skip."""
    report = yield
    required = os.environ.get("STARFDR_REQUIRE", "").split(",")
    if report.skipped and any(mark.name in required for mark in item.iter_markers()):
        report.outcome, report.longrepr = "failed", f"Required, but skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    names = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def write(tmp_path):
    def write(content, name="a.csv"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write

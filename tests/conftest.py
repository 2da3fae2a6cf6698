import os
import shutil
import tempfile
from pathlib import Path

import certifi
import pytest
from filelock import FileLock
from hypothesis import settings

from domain import machine

# Before Prefect is imported: tests never use the developer's own server or profile.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
_HOME = tempfile.TemporaryDirectory()
# Each of the many HTTP clients would load all authorities, though none of them uses TLS here.
_AUTHORITY = Path(_HOME.name, "authority.pem")
_AUTHORITY.write_text("".join(certifi.contents().partition("-----END CERTIFICATE-----\n")[:2]))
os.environ |= {
    "PREFECT_API_SSL_CERT_FILE": str(_AUTHORITY),
    "SSL_CERT_FILE": str(_AUTHORITY),
    "PREFECT_HOME": _HOME.name,
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
}
# No test reads what these keep, and they would poll for as long as a server runs.
_SERVICES = "CANCELLATION_CLEANUP CLEANUP_RECONCILER EVENT_PERSISTER FOREMAN LATE_RUNS"
_SERVICES += " PAUSE_EXPIRATIONS REPOSSESSOR TASK_RUN_RECORDER TRIGGERS"
os.environ |= {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in _SERVICES.split()}
# The workers inherit the folder, and so compile each model once between them.
os.environ["XDG_CACHE_HOME"] = os.environ.setdefault("FLEXBID_TEST_CACHE", _HOME.name)
machine.tune()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SLOW_FOLDERS = {"flows", "live", "services"}
SLOW_FIXTURES = {"server", "browser", "real_data"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The long files go first, so that no core is left alone with one at the end."""
    for item in items:
        folders = item.path.relative_to(config.rootpath).parts[:-1]
        if SLOW_FOLDERS.intersection(folders) or SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker("slow")
    first = ("flows/test_reserve.py", "test_kills.py", "test_command_line.py")
    first += ("test_germany.py", "test_statements.py", "test_gates.py", "test_replay.py")
    items.sort(key=lambda item: not str(item.path).endswith(first))
    items.sort(key=lambda item: item.path.name != "test_a_day.py")


def pytest_unconfigure():
    _HOME.cleanup()


@pytest.fixture(scope="session")
def server():
    """The address of a real Prefect server on loopback, which flows in this process use."""
    from prefect.settings import get_current_settings
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=180):
        yield get_current_settings().api.url


@pytest.fixture
def real_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the real data in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def _migrated(tmp_path_factory):
    from warehouse.database import writing

    path = tmp_path_factory.mktemp("migrated") / "flexbid.duckdb"
    with writing(path):
        pass
    return path


@pytest.fixture
def empty(tmp_path, _migrated):
    from domain.config import Workspace

    workspace = Workspace.create(tmp_path / "workspace", "es-2015")
    shutil.copyfile(_migrated, workspace.database)
    return workspace


@pytest.fixture(scope="session")
def _replayed(server, tmp_path_factory):
    from prefect import get_client

    from domain.config import Workspace
    from flows.replay import replay_flow
    from tests.workspaces import FIRST, LAST, simulated

    # The workers of one run share a parent folder, and so make it once between them.
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "replayed-once"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            made = simulated(tmp_path_factory.mktemp("replayed")).folder
            replay_flow(str(made), FIRST, LAST, ["inflexible", "energy", "perfect"])
            with get_client(sync_client=True) as client:
                keys = {artifact.key for artifact in client.read_artifacts()}
            (made / "artifacts.txt").write_text(" ".join(filter(None, keys)), "utf-8")
            shutil.copytree(made, folder)
    return Workspace.open(shutil.copytree(folder, tmp_path_factory.mktemp("own") / "replayed"))


@pytest.fixture
def replayed(_replayed, tmp_path):
    """A copy of a workspace in which three strategies have run for two days."""
    return _replayed.open(shutil.copytree(_replayed.folder, tmp_path / "replayed"))


@pytest.fixture(scope="session")
def browser():
    program, driver = (shutil.which(name) for name in ("chromium", "chromedriver"))
    if not (program and driver):
        pytest.skip("needs a browser: install the packages chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    flags = "headless disable-gpu no-first-run disable-background-networking disable-sync"
    for flag in [*flags.split(), "disable-component-update", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium

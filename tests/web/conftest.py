import pytest

from spanwatch_workers.embedded import service
from tests.web.support import running


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr(service, "TICK_SECONDS", 0.05)


@pytest.fixture
def client(tmp_path):
    with running(tmp_path) as client:
        yield client

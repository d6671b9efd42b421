import pytest

from tests.services.webhook import Webhook


@pytest.fixture
def webhook():
    with Webhook() as server:
        yield server

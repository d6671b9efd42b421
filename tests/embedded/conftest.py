import pytest

from tests.embedded.site import Site


@pytest.fixture(scope="session")
def new_site(tmp_path_factory):
    return lambda *config: Site(tmp_path_factory.mktemp("site"), *config)

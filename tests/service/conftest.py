import pytest

from tests.service.harness import Server
from tests.service.postgres import Postgres

DATABASES = ["sqlite", "postgresql"]


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.close()


def _url(request):
    return None if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()


@pytest.fixture(params=DATABASES)
def database_url(request):
    """An empty database of each kind. None is SQLite in the data folder."""
    return _url(request)


@pytest.fixture(scope="session")
def _servers(tmp_path_factory):
    """Starting a service takes seconds, so tests that cannot harm one share it."""
    started = {}

    def get(request):
        if request.param not in started:
            folder = tmp_path_factory.mktemp("shared") / "data"
            started[request.param] = Server(folder, database_url=_url(request) or "").start()
        return started[request.param]

    yield get
    for server in started.values():
        server.kill()


@pytest.fixture(params=DATABASES)
def any_server(request, _servers):
    return _servers(request)


@pytest.fixture(params=DATABASES[:1])
def server(request, _servers):
    return _servers(request)

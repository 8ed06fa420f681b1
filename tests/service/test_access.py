import logging
import re

import httpx
import pytest

from processing.errors import InputError
from service.api.app import routes_only
from service.api.tokens import load_tokens
from service.settings import load_settings
from tests.service.harness import Server

WRITE, READ = "write-secret-123", "read-secret-456"
FRIEND = "https://wall.example"
OPERATIONS = [
    (method.upper(), re.sub(r"{\w+}", "1", path))
    for path, methods in routes_only().openapi()["paths"].items()
    for method in methods
    if path != "/healthz"
]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded") / "data"
    with Server(folder, token=WRITE, read_token=READ, cors_origins=FRIEND) as server:
        yield server


def client(server, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=server.url, headers=headers, trust_env=False, timeout=60)


@pytest.mark.parametrize("token", [None, "wrong", WRITE[:-1]])
def test_every_route_needs_a_token(guarded, token):
    with client(guarded, token) as anybody:
        for method, path in [*OPERATIONS, ("GET", "/docs"), ("GET", "/openapi.json")]:
            response = anybody.request(method, path)
            assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
        for path in ("/", "/healthz", "/static/index.html"):
            assert anybody.get(path).status_code == 200
        assert anybody.get(f"/api/v1/acquisitions?token={WRITE}").status_code == 401
    assert WRITE not in guarded.log


def test_the_read_token_reads_and_changes_nothing(guarded):
    with client(guarded, READ) as reader, client(guarded, WRITE) as writer:
        for method, path in OPERATIONS:
            status = reader.request(method, path).status_code
            assert status == 403 if method != "GET" else status not in (401, 403)
            assert writer.request(method, path).status_code not in (401, 403)


def test_the_cookie_is_no_token_and_only_reads(guarded):
    with client(guarded) as browser:
        signed_in = browser.get("/api/v1/access?cookie=true", headers=guarded.api.headers)
        assert signed_in.json() == {"access": "write", "token_required": True}
        assert WRITE not in signed_in.headers["set-cookie"]
        assert browser.get("/api/v1/access").json()["access"] == "read"
        assert browser.post("/api/v1/acquisitions/1/stop").status_code == 401
        browser.get("/api/v1/access?cookie=false")
        assert browser.get("/api/v1/acquisitions").status_code == 401


def test_cors_allows_the_listed_origin_alone(guarded):
    def allowed(origin):
        headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        with client(guarded) as browser:
            answer = browser.options("/api/v1/acquisitions", headers=headers)
        return answer.headers.get("access-control-allow-origin")

    assert allowed(FRIEND) == FRIEND
    assert allowed(FRIEND + ".other.example") is None
    with pytest.raises(InputError, match="TAUFLUX_CORS_ORIGINS: wildcards"):
        load_settings(cors_origins="*")


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example:8000"},
        {"Host": "localhost.rebound.example"},
        {"Host": "rebound.example@localhost"},
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_a_foreign_page_cannot_use_a_service_without_a_token(server, headers):
    assert server.api.get("/acquisitions", headers=headers).status_code == 403
    assert server.api.post("/acquisitions/99999/stop", headers=headers).status_code == 403


@pytest.mark.parametrize("host", ["localhost:8000", "[::1]:8000", "127.0.0.1"])
def test_the_services_own_page_can(server, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert server.api.post("/acquisitions/99999/stop", headers=headers).status_code == 404


def test_off_loopback_a_token_is_made_once_and_never_logged(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    assert load_tokens(load_settings(host="::1"), tmp_path).write is None
    first, second = (load_tokens(load_settings(host="0.0.0.0"), tmp_path) for _ in range(2))
    assert first.write == second.write == (tmp_path / "token").read_text().strip()
    assert len(first.write) >= 32
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0
    assert str(tmp_path / "token") in caplog.text
    assert first.write not in caplog.text + repr(first)


def test_a_read_token_alone_does_not_leave_the_service_open(tmp_path):
    tokens = load_tokens(load_settings(read_token=READ), tmp_path)
    assert (tokens.access(None, None), tokens.access(READ, None)) == (None, "read")

import json
import re
import subprocess
import sys
from pathlib import Path

from service.api.app import routes_only
from tests.service.harness import Server
from tests.service.samples import FAST, simulated, write
from tests.support import ROOT


def test_the_committed_openapi_file_is_current():
    committed = json.loads((ROOT / "docs" / "openapi.json").read_text())
    assert committed == routes_only().openapi(), "run `make openapi`, and keep old clients working"


def test_the_docs_page_needs_no_internet(server):
    page = server.root.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"|url: \'([^\']+)\'', page)
    assert len(links) == 4
    for link in map("".join, links):
        assert re.match("/[^/]", link)
        assert server.root.get(link).status_code == 200


def test_schemathesis_finds_no_server_error(tmp_path):
    """The ids are pinned to stored objects, or nearly every request would end at a 404."""
    (tmp_path / "schemathesis.toml").write_text("[parameters]\n'path.id' = 1\n")
    with Server(tmp_path / "data", th260_library=tmp_path / "no-library.so") as server:
        imported = server.upload(write(tmp_path / "a.ptu", *simulated(1000)))
        server.analyse(imported, FAST)
        command = [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"),
            *(
                "--checks",
                "not_a_server_error,content_type_conformance,response_schema_conformance",
            ),
            *("--phases", "examples,fuzzing", "--max-examples", "12", "--seed", "1"),
            *("--request-timeout", "120", "--suppress-health-check", "all"),
            *("--exclude-method", "DELETE"),
        ]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + server.log
        assert "Traceback" not in server.log

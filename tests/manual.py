"""The manual's pages, and a place in which their examples run as a reader would run them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack

from tests.drivers.lidar.writing import real_files
from tests.service.cli_support import WALL, succeed
from tests.service.harness import Server
from tests.service.samples import FAST, records_of
from tests.support import ROOT, require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CODE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
ADDRESS = "localhost:8000"

# The one rule for commands that are not run: they install or fetch something, need root or Docker,
# never end, or are the project's own checks. Windows's `bat` blocks cannot run either.
NOT_RUN = re.compile(
    r"\b(sudo|docker|systemctl|pip|venv|git clone|cp lidarpy|make|dask|tauflux serve|benchmarks)\b"
    r"|/opt/tauflux"
)

# A command with its continued lines and its quoted text
_COMMAND = re.compile(r"""(?:\\.|'[^']*'|"[^"]*"|\#[^\n]*|[^\n])+""", re.S)
_REAL = {
    "RM1261600|night.zip": "licel/manaus2012/*",
    "sgpmplpolfs|201509021500|dt.csv": "mpl/*",
}


def examples(page):
    """Its blocks of Python and of shell in order, less the commands that are not run."""
    found = []
    for language, code in CODE.findall(page.read_text("utf-8")):
        if language == "sh":
            commands = _COMMAND.findall(code)
            code = "\n".join(each for each in commands if not NOT_RUN.search(each.split(" #")[0]))
        if language in ("python", "sh") and code:
            found.append((language, code))
    return found


class Reader(ExitStack):
    """Has the files that a page names, and a service if it speaks of one. Works in `folder`."""

    def __init__(self, page, folder):
        super().__init__()
        self._folder = folder
        self._code = "\n".join(code for _, code in examples(page))
        self._demo = page.name == "README.md"
        self._address = ADDRESS
        self._names = {}
        self._variables = ""

    def __enter__(self):
        try:
            self._lay_out_files()
            if ADDRESS in self._code:
                self._start_service()
        except BaseException:
            self.close()
            raise
        return self

    def run(self, language, code):
        code = code.replace(ADDRESS, self._address)
        assert all(
            url == f"http://{self._address}" for url in re.findall(r"https?://[\w.:-]+", code)
        )
        if language == "python":
            exec(code, self._names)
        else:
            self._shell(code)

    def _shell(self, code):
        require(shutil.which("bash") and shutil.which("curl"), "the examples need bash and curl")
        # Read by every curl, also by one that `find` starts: a refusal must fail the example.
        (self._folder / ".curlrc").write_text("fail-with-body\nno-progress-meter\nnoproxy = *\n")
        command = f'tauflux() {{ {shlex.quote(sys.executable)} -m service.cli "$@"; }}'
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", f"{command}\n{self._variables}\n{code}"],
            env={**os.environ, "PYTHONPATH": str(ROOT), "CURL_HOME": str(self._folder)},
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        assert not done.returncode, f"{code}\n{done.stdout[-500:]}\n{done.stderr}"
        assert "curl: (" not in done.stderr, f"{code}\n{done.stdout[-500:]}\n{done.stderr}"
        self._variables += "".join(re.findall(r"^\w+=\S+\n", code + "\n", re.M))

    def _lay_out_files(self):
        folder = self._folder
        for names, pattern in _REAL.items():
            if re.search(names, self._code):
                for path in real_files(pattern):
                    shutil.copy(path, folder)
        if "night.zip" in self._code:
            with zipfile.ZipFile(folder / "night.zip", "w") as archive:
                for path in sorted(folder.glob("RM*"))[:-1]:
                    archive.write(path, path.name)
        if re.search(r"wall\.ptu|run\.(ptu|nc)|dump\.bin", self._code):
            succeed("simulate wall --shots 1000 -o wall.ptu")
            succeed("fit wall.ptu", WALL, "-o run.nc")
            shutil.copy("wall.ptu", "run.ptu")
            records_of(folder / "wall.ptu").tofile("dump.bin")

    def _start_service(self):
        server = self.enter_context(Server(self._folder / "data", *["--demo"] * self._demo))
        self._address = server.url.removeprefix("http://")
        if ".campaign(" in self._code:
            server.run({"kind": "simulation", "scene": "wall"}, FAST, duration_s=1, repeat=True)
        if self._demo or ".campaign(" in self._code:
            server.until("/acquisitions", lambda page: page["items"])
            server.until("/analyses/1", lambda analysis: analysis["profiles_fitted"])

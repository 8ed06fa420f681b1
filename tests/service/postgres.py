"""A real PostgreSQL server of the tests' own, on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import psycopg

from tests.support import require


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Postgres:
    def __init__(self):
        found = [shutil.which("initdb"), *Path("/usr/lib/postgresql").glob("*/bin/initdb")]
        found = [Path(path) for path in found if path]
        require(found, "PostgreSQL's initdb was not found")
        self._bin = found[-1].resolve().parent
        self._user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
        self._folder = tempfile.mkdtemp(prefix="tauflux-postgres-")
        if self._user:
            shutil.chown(self._folder, self._user)
        self._port = free_port()
        self._numbers = count()
        self._call("initdb", "-U", "tauflux", "-A", "trust", "-E", "UTF8", "--no-sync")
        options = f"-h 127.0.0.1 -p {self._port} -k '' -c fsync=off -c timezone=Asia/Tokyo"
        self._call("pg_ctl", "start", "-w", "-l", f"{self._folder}/log", "-o", options)

    def close(self):
        self._call("pg_ctl", "stop", "-m", "immediate")
        shutil.rmtree(self._folder)

    def new_database(self):
        """Its URL."""
        name = f"test{next(self._numbers)}"
        self._sql(f"CREATE DATABASE {name}")
        return self._url(name)

    @contextmanager
    def outage(self, url):
        """Cut every connection to one database, and refuse new ones."""
        name = url.rpartition("/")[2]
        self._sql(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        self._sql(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname='{name}'")
        try:
            yield
        finally:
            self._sql(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")

    def _url(self, name):
        return f"postgresql://tauflux@127.0.0.1:{self._port}/{name}"

    def _sql(self, statement):
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def _call(self, program, *arguments):
        command = [self._bin / program, "-D", self._folder, *arguments]
        subprocess.run(command, user=self._user, cwd="/", check=True, stdout=subprocess.DEVNULL)

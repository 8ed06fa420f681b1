"""The command as a process: what it imports, where it prints, and how it ends."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from typing import get_args, get_type_hints

import pytest
import typer

from processing.profiles import Basis, Model
from service.analysis.recipe import Recipe
from service.cli.app import app
from service.cli.errors import OPTIONS
from service.cli.fit import fit
from tests.service.cli_support import WALL, refusal, succeed
from tests.support import ROOT, require, wait_for

COMMAND = [sys.executable, "-m", "service.cli"]
COMMANDS = typer.main.get_command(app).commands


def environment(**more):
    inherited = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    return {**inherited, "PYTHONPATH": str(ROOT), **more}


def test_help_imports_nothing_slow_and_threads_default_to_one():
    script = (
        "import os, sys; from service.cli import main; main(['--help']); "
        "print(sorted({'numpy', 'numba', 'rich', 'fastapi'} & set(sys.modules)), "
        "os.environ['OPENBLAS_NUM_THREADS'], os.environ['OMP_NUM_THREADS'])"
    )
    env = environment(OMP_NUM_THREADS="3")
    out = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
    assert all(name in out for name in COMMANDS)
    assert out.splitlines()[-1] == "[] 1 3"


def test_help_version_and_usage():
    assert succeed().out == succeed("--help").out
    assert all(f"tauflux {name}" in succeed(name, "-h").out for name in COMMANDS)
    assert succeed("--version").out.startswith("tauflux 0.")
    assert "Did you mean 'fit'" in refusal("fitt")
    assert "--deadtime" in refusal("fit a.ptu")


def test_the_options_follow_the_recipe():
    parameters = {parameter.name: parameter for parameter in COMMANDS["fit"].params}
    assert Recipe.model_fields.keys() - parameters.keys() == {
        "background_range_m",
        "calibration_id",
    }
    for name, field in Recipe.model_fields.items():
        if name in parameters and not field.is_required():
            assert parameters[name].default in (None, field.default), name
    hints = get_type_hints(fit)
    assert set(get_args(hints["model"])) == set(Model)
    assert set(get_args(hints["basis"])) == set(Basis)
    flags = {flag for command in COMMANDS.values() for each in command.params for flag in each.opts}
    assert set(OPTIONS.values()) <= flags


def test_a_terminal_gets_a_bar_and_a_pipe_gets_json_alone(tmp_path):
    require(os.name == "posix", "pseudo-terminals need POSIX")
    succeed("simulate wall --shots 500 -o", tmp_path / "[bold]a.ptu")
    screen, terminal = os.openpty()
    command = [*COMMAND, "fit", "[bold]a.ptu", *WALL.split(), "--json"]
    env = environment(TERM="xterm", COLUMNS="100")
    with subprocess.Popen(
        command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, stderr=terminal, text=True
    ) as process:
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as file, suppress(OSError):  # noqa: PTH123
            while text := file.read(4096):
                shown += text
        out = process.stdout.read()
    assert process.returncode == 0
    assert b"[bold]a.ptu" in shown
    assert b"%" in shown
    in_process = succeed("fit", tmp_path / "[bold]a.ptu", WALL, "--json")
    assert out == in_process.out.replace(f"{tmp_path}/", "")
    assert in_process.err == ""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_command_leaves_nothing_behind(tmp_path, number):
    require(os.name == "posix", "signals need POSIX")
    command = [*COMMAND, "simulate", "wall", "--shots", "1e8", "-o", "a.ptu"]

    def writing():
        with suppress(FileNotFoundError):
            return any(path.stat().st_size > 10**5 for path in tmp_path.iterdir())

    with subprocess.Popen(
        command,
        cwd=tmp_path,
        env=environment(),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        wait_for(writing)
        process.send_signal(number)
        assert process.communicate()[1] == b""
    assert process.returncode == 128 + number
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run(
        [*COMMAND, "--version"],
        env=environment(),
        stdout=writer,
        stderr=subprocess.PIPE,
        check=False,
    )
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, b"")

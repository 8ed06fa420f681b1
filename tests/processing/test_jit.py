import os
import shutil
import subprocess
import sys

from tests.support import ROOT

CALLER = """
from processing.callee import inner
from processing.jit import kernel

@kernel
def outer():
    return inner()
"""
CALLEE = """
from processing.constant import VALUE
from processing.jit import kernel

@kernel
def inner():
    return VALUE + {}
"""
ASK = "from processing.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def test_a_change_in_any_source_of_a_kernel_reaches_it(tmp_path):
    package = tmp_path / "processing"
    package.mkdir()
    shutil.copy(ROOT / "processing" / "jit.py", package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)

    def value_and_cache_hits(constant, added):
        (package / "constant.py").write_text(f"VALUE = {constant}")
        (package / "callee.py").write_text(CALLEE.format(added))
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", ASK]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert value_and_cache_hits(10, 1) == ["11", "0"]
    assert value_and_cache_hits(10, 1) == ["11", "1"]
    assert value_and_cache_hits(10, 2) == ["12", "0"]
    assert value_and_cache_hits(20, 2) == ["22", "0"]

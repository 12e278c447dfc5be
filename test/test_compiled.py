import os
import re
import shutil
import subprocess
import sys

import pytest

from gyro_feature_tracker import compiled, dispatch

CALLEE = "from .compiled import kernel\n\n@kernel\ndef answer():\n    return {}\n"
CALLER = """from . import callee
from .compiled import kernel

@kernel
def ask():
    return callee.answer()

print(ask(), "cached" if ask.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "package"
    package.mkdir()
    for module in (compiled, dispatch):
        shutil.copy(module.__file__, package)
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(1))
    return package


def run(package, before="", **variables):
    environment = {**os.environ, "NUMBA_CACHE_DIR": "", **{name: str(value) for name, value in variables.items()}}
    command = [sys.executable, "-B", "-c", f"{before}\nimport package.caller"]
    output = subprocess.check_output(command, cwd=package.parent, env=environment, text=True, stderr=subprocess.STDOUT)
    return output.strip()


def test_a_cached_kernel_follows_a_change_to_one_that_it_calls_and_to_no_other(package):
    assert run(package) == "1 compiled"
    (package / "unrelated.py").write_text(CALLEE.format(3))
    assert run(package) == "1 cached"
    (package / "callee.py").write_text(CALLEE.format(2))
    assert run(package) == "2 compiled"


def test_a_cached_kernel_follows_a_constant_in_a_file_without_kernels(package):
    (package / "callee.py").write_text("from .sizes import SIZE\n" + CALLEE.format("SIZE"))
    for size in (4, 5):
        (package / "sizes.py").write_text(f"SIZE = {size}\n")
        assert run(package) == f"{size} compiled"


def test_an_unwritable_cache_costs_one_line(package):
    (package / "__pycache__").touch()  # a file in a folder's place stops root too
    warning, result = run(package, XDG_CACHE_HOME=package / "caller.py").splitlines()
    assert "Set NUMBA_CACHE_DIR" in warning
    assert result == "1 compiled"


def test_an_index_that_is_cut_short_is_written_anew(package):
    run(package)
    for index in package.glob("__pycache__/*.nbi"):
        index.write_bytes(b"")
    assert (run(package), run(package)) == ("1 compiled", "1 cached")


def test_progress_is_logged_and_optional_kernels_are_not_compiled(package):
    before = """import logging; logging.basicConfig(level="INFO", format="%(message)s")
from package import callee, compiled
compiled._REPORT_PERIOD = 0
with compiled.if_compiled():
    print(callee.answer())"""
    lines = [re.sub(r" in \d+ s", "", line) for line in run(package, before).splitlines()]
    said = "Compiling kernels, once for this machine"
    assert lines == [f"{said}: 1, now at caller", "1 compiled"]

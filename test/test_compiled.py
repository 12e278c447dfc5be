import shutil
import subprocess
import sys

from gyro_feature_tracker import compiled

CALLEE = "from .compiled import kernel\n\n@kernel\ndef answer():\n    return {}\n"
CALLER = """from . import callee
from .compiled import kernel

@kernel
def ask():
    return callee.answer()

print(ask(), "cached" if ask.stats.cache_hits else "compiled")
"""


def test_a_cached_kernel_follows_a_change_to_one_that_it_calls_and_to_no_other(tmp_path):
    def run():
        command = [sys.executable, "-B", "-c", "import package.caller"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    package = tmp_path / "package"
    package.mkdir()
    shutil.copy(compiled.__file__, package)
    (package / "caller.py").write_text(CALLER)
    (package / "callee.py").write_text(CALLEE.format(1))
    assert run() == "1 compiled"
    (package / "unrelated.py").write_text(CALLEE.format(3))
    assert run() == "1 cached"
    (package / "callee.py").write_text(CALLEE.format(2))
    assert run() == "2 compiled"

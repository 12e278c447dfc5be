import shutil
import subprocess
import sys

from gyro_feature_tracker import compiled

CALLEE = "from compiled import kernel\n\n@kernel\ndef answer():\n    return {}\n"
CALLER = """from callee import answer
from compiled import kernel

@kernel
def ask():
    return answer()

print(ask(), "cached" if ask.stats.cache_hits else "compiled")
"""


def test_a_cached_kernel_follows_a_change_to_one_that_it_calls(tmp_path):
    def run():
        return subprocess.check_output([sys.executable, "-B", "-c", "import caller"], cwd=tmp_path, text=True).strip()

    shutil.copy(compiled.__file__, tmp_path)
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert [run(), run()] == ["1 compiled", "1 cached"]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run() == "2 compiled"

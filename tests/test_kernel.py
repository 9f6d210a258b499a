import shutil
import subprocess
import sys
from pathlib import Path

import coopnav


def test_a_cached_kernel_follows_a_constant_from_another_module(tmp_path):
    package = tmp_path / "coopnav"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(Path(coopnav.__file__).with_name("kernel.py"), package)
    (package / "user.py").write_text(
        "from coopnav.kernel import kernel\nfrom coopnav.constant import VALUE\n@kernel\ndef value(): return VALUE\n"
    )
    script = "from coopnav.user import value; print(value(), sum(value.stats.cache_hits.values()))"

    def value_and_cache_hits(constant):
        (package / "constant.py").write_text(f"VALUE = {constant}\n")
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert [value_and_cache_hits(constant) for constant in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]

import subprocess
import sys

import pytest

import raptor
from raptor_plugins.backends.native import caching, layout

HEADER = "import numpy as np\nfrom raptor_plugins.backends.native.driver.primitives import compiled\n"
SUM = """
@compiled
def drive(first, second):
    for _ in range(0, 0, second):  # which raises if the step is zero
        pass
    return first + second
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the driver `toy`, and makes the process forget any that it has loaded."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delitem(sys.modules, "toy", raising=False)

    def write(source):
        (tmp_path / "toy.py").write_text(HEADER + source)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(caching, "_loaded", {})

    return write


def test_code_is_kept_until_its_source_changes_or_its_file_is_damaged(write, tmp_path, monkeypatch):
    built, build = [], caching._built
    monkeypatch.setattr(caching, "_built", lambda module: built.append(module) or build(module))
    for _ in range(2):
        write(SUM)
        assert caching.driver_of("toy").drive(2**40, 3) == 2**40 + 3
    assert len(built) == 1
    assert caching.driver_of("toy").drive(1, 0) == layout.RAISED

    (kept,) = (tmp_path / "cache" / "raptor").iterdir()
    kept.write_bytes(kept.read_bytes()[:-9])
    write(SUM)
    assert caching.driver_of("toy").drive(2, 3) == 5
    write(SUM.replace("+", "*"))
    assert caching.driver_of("toy").drive(2, 3) == 6
    assert len(built) == 3


def test_code_is_not_taken_from_a_core_that_numbered_its_steps_otherwise(write, monkeypatch):
    write(SUM)
    name = caching._file_name("toy")
    monkeypatch.setattr(caching, "RECORD", caching.RECORD - 1)
    assert caching._file_name("toy") != name


def test_python_inside_another_program_compiles_in_its_own_process(write, monkeypatch):
    write(SUM)
    monkeypatch.setattr(sys, "executable", "/opt/plant/controller")
    assert caching.driver_of("toy").drive(2, 3) == 5


def test_a_driver_that_needs_the_run_time_is_refused_before_it_can_crash(write):
    write("@compiled\ndef drive(first, second):\n    return np.arange(first)[second]\n")
    with pytest.raises(raptor.RaptorError, match="needs Numba's run time"):
        caching.driver_of("toy")


def test_numba_is_never_imported_where_the_work_is_done():
    script = """
import sys, raptor
net = raptor.Network()
net.species(X=5)
net.reaction("X ->", k=0.1)
for method in "lna", "ssa":
    raptor.simulate(net.model(), [1.0], method=method, seed=1)
assert "numba" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

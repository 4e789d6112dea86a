"""Compiled kernels are reused, but never outlive the source of the package."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fleetwatch

KERNEL = """
from fleetwatch.core.constant import VALUE
from fleetwatch.core.jit import kernel

@kernel
def value():
    return VALUE
"""
ASK = "from fleetwatch.core.probe import value; print(value(), sum(value.stats.cache_hits.values()))"
REFUSE = """
import io, tempfile
def refuse(dir):
    if {home} and "__pycache__" not in dir:
        return io.BytesIO()
    raise PermissionError(dir)
tempfile.TemporaryFile = refuse
"""


@pytest.fixture
def value_and_hits(tmp_path):
    """Calls a kernel that returns a constant of another file, in a process whose files may have a `limit`."""
    core = tmp_path / "fleetwatch/core"
    shutil.copytree(
        Path(fleetwatch.__file__).parent / "core", core, ignore=shutil.ignore_patterns("__pycache__")
    )
    (core.parent / "__init__.py").touch()
    (core / "probe.py").write_text(KERNEL)

    def call(constant, limit=None, first=""):
        (core / "constant.py").write_text(f"VALUE = {constant}")
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        fill = limit and (lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
        said = subprocess.check_output([sys.executable, "-B", "-c", first + ASK], env=env, preexec_fn=fill)
        return tuple(map(int, said.split()))

    return call


def test_a_change_to_another_file_compiles_a_kernel_again_even_after_a_full_disk(value_and_hits, tmp_path):
    assert [value_and_hits(1), value_and_hits(1)] == [(1, 0), (1, 1)]
    assert [value_and_hits(2, limit=2000), value_and_hits(2)] == [(2, 0), (2, 0)]
    assert len(list(tmp_path.rglob("__pycache__/probe*"))) == 1


def test_damaged_code_is_compiled_again(value_and_hits, tmp_path):
    value_and_hits(1)
    (path,) = tmp_path.rglob("*.nbc")
    code = path.read_bytes()
    for damaged in (b"", code[:500] + bytes(64) + code[564:]):
        path.write_bytes(damaged)
        assert value_and_hits(1) == (1, 0)


@pytest.mark.parametrize("writable", ["nothing", "a home folder"])
def test_code_in_a_read_only_image_is_used(value_and_hits, tmp_path, monkeypatch, writable):
    """Permissions do not bind root, so the refusal is put where numba tries a folder."""
    value_and_hits(1)
    for path in tmp_path.rglob("*.py"):
        os.utime(path, (0, 0))  # as copying into an image may do
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert value_and_hits(1, first=REFUSE.format(home=writable != "nothing")) == (1, 1)

"""Whatever has happened to Numba's cache, a kernel gives the right answer."""

import errno
import os
import shutil
import struct
import sys
from pathlib import Path
from types import ModuleType

import numba
import pytest

from irs_wpcn.support.compilation import cached_kernel


@pytest.fixture
def build(monkeypatch):
    """Returns the kernel as a new process would find it, and edits its source first if `factor` differs."""
    monkeypatch.setitem(sys.modules, "tiny", module := ModuleType("tiny"))

    def build(factor=1234.5, decorate=cached_kernel):
        path, source = Path("tiny.py").absolute(), f"def scale(x):\n    return {factor} * x\n"
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        exec(compile(source, path, "exec"), vars(module))
        return decorate(module.scale)

    return build


def outcome(kernel):
    """The kernel's answer, and whether it came from the cache."""
    return kernel(2.0), bool(kernel.stats.cache_hits)


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbled": lambda content: content[:40] + content[:39:-1],
    "one constant": lambda content: content.replace(struct.pack("d", 1234.5), struct.pack("d", 7)),
}


@pytest.mark.parametrize(
    ("suffix", "damage"), [*(("nbc", name) for name in DAMAGE), *(("nbi", name) for name in list(DAMAGE)[:3])]
)
def test_a_damaged_cache_is_compiled_again_and_mended(build, suffix, damage):
    build()(2.0)
    (path,) = Path("__pycache__").glob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [outcome(build()), outcome(build())] == [(2469, False), (2469, True)]


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_disk_that_fills_leaves_no_stale_code(build, monkeypatch, suffix):
    def replace(source, target, replace=os.replace):
        if str(target).endswith(suffix):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    build()(2.0)
    monkeypatch.setattr(os, "replace", replace)
    assert outcome(build(3)) == outcome(build(3)) == (6, False)


def test_a_folder_that_becomes_unwritable(build):
    kernel = build()
    shutil.rmtree("__pycache__")
    Path("__pycache__").touch()
    assert outcome(kernel) == (2469, False)


def test_other_kernels_keep_numbas_own_cache(build):
    build(decorate=numba.njit(cache=True))(2.0)
    next(Path("__pycache__").glob("*.nbi")).write_bytes(b"")
    with pytest.raises(EOFError):
        build(decorate=numba.njit(cache=True))(2.0)

"""A fault of Numba's cache costs a compilation, and nothing else."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from fblmodel.methods.kernel import compiled
from fblmodel.methods.kernel.disk_cache import cached_on_disk


def double(x):
    return 2 * x


def is_loaded_from_disk():
    """Run `double` as a new session would. The kernel itself takes far longer to compile."""
    compiled = cached_on_disk(numba.njit(double))
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


def fill_the_disk(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
def test_a_truncated_cache_is_compiled_and_stored_again(folder, files, kept):
    assert not is_loaded_from_disk()
    [file] = folder.rglob(files)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert not is_loaded_from_disk()
    assert is_loaded_from_disk()


def test_a_full_disk_does_not_stop_the_run(folder, monkeypatch):
    fill_the_disk(monkeypatch)
    assert not is_loaded_from_disk()
    assert not list(folder.rglob("*.nb?"))


def test_a_truncated_cache_on_a_full_disk_does_not_stop_the_run(folder, monkeypatch):
    assert not is_loaded_from_disk()
    [index] = folder.rglob("*.nbi")
    index.write_bytes(b"")
    fill_the_disk(monkeypatch)
    assert not is_loaded_from_disk()


def test_the_kernel_has_this_cache():
    assert type(compiled.solve_draws._cache) is type(cached_on_disk(numba.njit(double))._cache)

"""Whatever state its cache is in, a compiled function gives its result."""

import errno

import pytest
from numba import config
from numba.core import caching

from rkhs_pi_agent.numerics.expansion import compiling


def double(value):
    return 2 * value


def hits_in_a_new_process():
    function = compiling.compiled(double)
    assert function(21) == 42 and function.signatures
    return sum(function.stats.cache_hits.values())


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    compiling._warn_once.cache_clear()
    return tmp_path


def with_a_hole(content):
    return content[:200] + bytes(1_000) + content[1_200:]


@pytest.mark.parametrize(
    ("suffix", "damage"), [("nbi", lambda _: b""), ("nbc", lambda content: content[:99]), ("nbc", with_a_hole)]
)
def test_a_damaged_entry_is_compiled_and_cached_again(cache, suffix, damage):
    assert hits_in_a_new_process() == 0
    (entry,) = cache.rglob(f"*.{suffix}")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [hits_in_a_new_process(), hits_in_a_new_process()] == [0, 1]


@pytest.mark.parametrize(
    ("owner", "method"), [(caching._CacheLocator, "ensure_cache_path"), (caching.IndexDataCacheFile, "_open_for_write")]
)
def test_no_writable_folder_or_a_full_disk_gets_one_warning(monkeypatch, owner, method):
    def fail(*_):
        raise OSError(errno.ENOSPC, "no room")

    monkeypatch.setattr(owner, method, fail)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as caught:
        assert [hits_in_a_new_process(), hits_in_a_new_process()] == [0, 0]
    assert len(caught) == 1


def test_other_options_are_not_served_the_old_code(monkeypatch):
    hits_in_a_new_process()
    monkeypatch.setitem(compiling.OPTIONS, "fastmath", False)
    assert hits_in_a_new_process() == 0


def test_the_users_switch_for_debugging_is_left_on_and_does_not_apply(monkeypatch):
    monkeypatch.setattr(config, "DISABLE_JIT", 1)
    assert hits_in_a_new_process() == 0 and config.DISABLE_JIT

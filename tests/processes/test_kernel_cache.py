import importlib.util
import os
import random
import subprocess
import sys
import textwrap
import threading
import time

import numba
import psutil
import pytest

from richads import warming
from richads.util import kernel_cache
from richads.util.compiling import typed

SOURCE = "from richads.util.compiling import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """As a new process would have it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        kernel_cache._cache_folder.cache_clear()
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double.dispatcher  # which makes its folder, and removes unused ones
        return module.double

    return load


def was_compiled(kernel):
    assert kernel(21) == 42
    return not kernel.dispatcher.stats.cache_hits


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_compiled_again_once(fresh_kernel, tmp_path, pattern):
    def flipped(content):
        content[chance.randrange(len(content))] ^= 1 << chance.randrange(8)
        return content

    chance = random.Random(0)
    assert was_compiled(fresh_kernel())
    for damage in lambda content: b"", lambda content: content[:-20], *[flipped] * 5:
        (path,) = (tmp_path / "cache").rglob(pattern)
        path.write_bytes(damage(bytearray(path.read_bytes())))
        assert was_compiled(fresh_kernel()) and not was_compiled(fresh_kernel())


def test_code_saved_for_other_types_is_not_run(fresh_kernel, tmp_path):
    """As when two processes compile at once, and both take the same file name."""
    kernel = fresh_kernel()
    assert kernel(1) == 2 and kernel(0.25) == 0.5
    for_integers, for_floats = sorted((tmp_path / "cache").rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh_kernel()(0.25) == 0.5


def age(*paths, days):
    for path in paths:
        os.utime(path, (time.time() - days * 24 * 3600,) * 2, follow_symlinks=False)


@pytest.fixture
def other_version(fresh_kernel, tmp_path):
    """Runs the kernel from other sources, and returns that kernel and its folder."""

    def run():
        before = set(tmp_path.glob("cache/*"))
        (tmp_path / "version.py").write_text(f"# {len(before)}")
        kernel = fresh_kernel()
        assert was_compiled(kernel)
        (folder,) = set(tmp_path.glob("cache/*")) - before
        return kernel, folder

    return run


def test_a_cache_goes_after_a_month_without_use(fresh_kernel, other_version, tmp_path):
    (_, stale), (_, recent), (_, current) = (other_version() for _ in range(3))
    (stale_marker := warming._marker()).touch()
    (recent_marker := stale_marker.with_name("warm-0.0.9+0123abcd-cpython-312")).touch()
    age(stale, stale_marker, current, *recent.rglob("*"), days=31)
    age(recent, recent_marker, days=29)
    assert not was_compiled(fresh_kernel())
    assert set((tmp_path / "cache").iterdir()) == {recent, recent_marker, current}
    other_version()
    assert current.exists()


def test_starting_the_dashboard_counts_as_use_of_the_marker(fresh_kernel, tmp_path):
    fresh_kernel()
    warming._marker().touch()
    age(warming._marker(), days=31)
    with warming.for_the_dashboard():
        fresh_kernel()
    assert warming.is_warm()


def test_other_files_in_the_cache_folder_stay(fresh_kernel, other_version, tmp_path):
    (_, annotated), (_, linked), (_, stale), _ = (other_version() for _ in range(4))
    root, layer = tmp_path / "cache", tmp_path.name
    (annotated / "notes.txt").touch()
    linked.symlink_to(linked.rename(tmp_path / "elsewhere"))
    for name in f"{layer}_{'a' * 40}", f"{layer}-backup", f"{stale.name}0", f"theirs-{'a' * 16}":
        (root / name).mkdir()
        (root / name / "kernel.nbi").touch()
    for name, content in {"warm-up": "", "warm-1+0123abcd-notes": "mine", f"{layer}-{'a' * 16}": "mine"}.items():
        (root / name).write_text(content)
    theirs = {path for path in tmp_path.rglob("*") if not path.is_relative_to(stale)}
    age(*tmp_path.rglob("*"), days=400)
    fresh_kernel()
    assert set(tmp_path.rglob("*")) == theirs


def test_a_running_process_outlives_its_cache(other_version):
    running, folder = other_version()
    age(folder, days=31)
    other_version()
    assert not folder.exists()
    assert running(21) == 42 and running(0.25) == 0.5


@pytest.mark.slow
def test_a_second_process_fills_a_cold_cache_and_ends_with_the_first(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    before = set(psutil.Process().children())
    with warming.for_the_dashboard():
        (child,) = set(psutil.Process().children()) - before
        while not any(tmp_path.rglob("*.nbc")):
            assert child.status() != psutil.STATUS_ZOMBIE
            time.sleep(0.1)
    assert not child.is_running() and not warming.is_warm()


LOADED = """
import sys
import richads
from richads import warming
from richads.mechanisms import catalog

def is_loaded(kernels):
    module = sys.modules.get(f"richads.mechanisms.rules.{kernels.module}")
    return bool(module) and all(getattr(module, name).dispatcher.overloads for name in kernels[1:] if name)
"""


def in_a_new_process(script):
    """Since other tests load the kernels into this one."""
    done = subprocess.run([sys.executable, "-c", LOADED + textwrap.dedent(script)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_warming_leaves_no_rule_to_compile():
    in_a_new_process("""
        from richads.incentives import loops

        greedy = [catalog.RULES[name].kernels for name in ("greedy-bpb", "greedy-value")]
        assert not any(map(is_loaded, greedy))
        warming.compile_beside_vcg(["randomized-greedy", "vcg"])
        assert all(map(is_loaded, greedy)) and not is_loaded(catalog.RULES["vcg"].first_try)
        warming.compile_the_rest()
        kernels = [each for rule in catalog.RULES.values() for each in (rule.kernels, rule.first_try) if each]
        assert all(map(is_loaded, kernels))
        assert all(loop.dispatcher.overloads for loop in (loops._audit, loops._dynamics, loops._learning))
    """)


@pytest.mark.slow
@pytest.mark.parametrize("need", ["ads, positions=[1, 0.5]", "[ads[0] | {'advertiser_id': n} for n in range(600)]"])
def test_the_rare_searches_wait_until_an_auction_needs_them(need):
    in_a_new_process(f"""
        ads = [{{"advertiser_id": name, "bid": 1.0, "ctr": 0.1, "space": 200, "space_limit": 500}} for name in "abc"]
        assert richads.run_auction(ads, "vcg").height == 2 and not is_loaded(catalog.RULES["vcg"].kernels)
        assert richads.run_auction({need}, mechanism="vcg").height == 2 and is_loaded(catalog.RULES["vcg"].kernels)
    """)


def test_a_kernel_that_another_process_is_compiling_is_waited_for(fresh_kernel):
    first, second = fresh_kernel(), fresh_kernel()
    waiting = threading.Thread(target=typed, args=(second, numba.int64))
    with kernel_cache.taking_turns(first.dispatcher):
        waiting.start()
        waiting.join(0.3)
        assert was_compiled(first)
    waiting.join()
    assert not was_compiled(second)

import importlib.util
import os
import random
import subprocess
import sys
import time

import psutil
import pytest

from richads import warming
from richads.util import compiling

SOURCE = "from richads.util.compiling import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """As a new process would have it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        compiling._cache_folder.cache_clear()
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double

    return load


def was_compiled(kernel):
    assert kernel(21) == 42
    return not kernel.stats.cache_hits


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
    with warming.in_background():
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
    with warming.in_background():
        (child,) = set(psutil.Process().children()) - before
        while not any(tmp_path.rglob("*.nbc")):
            assert child.status() != psutil.STATUS_ZOMBIE
            time.sleep(0.1)
    assert not child.is_running() and not warming.is_warm()


@pytest.mark.slow
def test_warming_leaves_no_rule_to_compile():
    """In a new process, since other tests load the kernels into this one."""
    script = """if True:
        from richads import warming
        from richads.incentives import loops
        from richads.mechanisms import catalog

        def missing(mechanisms):
            rules = [part.rule for each in mechanisms for part, _ in each.parts]
            return {rule.name for rule in rules if not all(k.overloads for k in (rule.allocate, rule.price) if k)}

        first_page = [catalog.parse(name) for name in catalog.DEFAULT_MECHANISMS if name != "vcg"]
        assert missing(first_page)
        warming.compile_first_page()
        assert not missing(first_page), missing(first_page)
        warming.compile_the_rest()
        assert not missing(catalog.all_mechanisms()), missing(catalog.all_mechanisms())
        assert loops._audit.overloads and loops._dynamics.overloads and loops._learning.overloads
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

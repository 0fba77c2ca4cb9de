import importlib.util
import random
import time

import psutil
import pytest

SOURCE = "from richads.util.compiling import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """As a new process would have it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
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


def test_a_second_process_fills_a_cold_cache_and_ends_with_the_first(tmp_path, monkeypatch):
    from richads import warming

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    before = set(psutil.Process().children())
    with warming.in_background():
        (child,) = set(psutil.Process().children()) - before
        while not any(tmp_path.rglob("*.nbc")):
            assert child.status() != psutil.STATUS_ZOMBIE
            time.sleep(0.1)
    assert not child.is_running() and not warming.is_warm()


def test_warming_leaves_no_rule_to_compile():
    from richads import warming
    from richads.mechanisms import catalog

    warming.compile_first_page()
    warming.compile_the_rest()
    assert all(part.rule.allocate.overloads for each in catalog.all_mechanisms() for part, _ in each.parts)

import gc
import os
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import ModuleType

import numba
import numpy as np
import pytest

from skbsindy.libraries import Counts, variable
from skbsindy.numerics.compilation import (
    Kernel,
    Vector,
    announcing_compilation,
    emitted,
    indirect,
    kernel,
    store,
    subroutine,
)
from skbsindy.numerics.compilation.cache import _describe, fingerprint
from skbsindy.numerics.compilation.values import Value
from skbsindy.numerics.dynamics import compile_dense
from skbsindy.numerics.dynamics.formulas import CompiledFormula
from skbsindy.numerics.solvers import SOLVERS


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SKBSINDY_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def scaled_sum(factor):
    """A new kernel, as a new process would define it, that differs only in what it calls."""

    @subroutine
    def scale(value):
        return factor * value

    @kernel
    def total(values: Vector) -> float:
        return scale(values[0] + values[1])

    return total


def run(factor):
    """The result, and how many times compiling was announced."""
    announcements = []
    with announcing_compilation(lambda: announcements.append(1)):
        return scaled_sum(factor)(np.array([1.0, 2.0])), len(announcements)


def test_a_kernel_is_compiled_once(cache):
    assert run(2.0) == (6.0, 1)
    assert run(2.0) == (6.0, 0)


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_in_the_process_that_compiles_and_in_later_ones(cache):
    script = (
        "from skbsindy import BayesianSINDy, datasets; data = datasets.load_lynx_hare();"
        "model = BayesianSINDy(draws=50, random_state=0).fit(data.X, data.t);"
        "print(model.coef_samples_.sum().hex())"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second


def test_a_change_in_a_callee_is_not_served_from_the_cache(cache):
    assert [run(2.0), run(3.0), run(2.0), run(3.0)] == [(6, 1), (9, 1), (6, 0), (9, 0)]


def test_the_last_digit_of_an_emitted_constant_is_not_served_from_the_cache(cache):
    def times(factor):
        @emitted
        def inner(value: Value) -> Value:
            return factor * value

        @emitted
        def outer(value: Value) -> Value:
            return inner(value)

        @kernel
        def product(value: float) -> float:
            return outer(value)

        return product(1.0)

    factors = [0.1, np.nextafter(0.1, 1), 0.1]
    assert [times(factor) for factor in factors] == factors
    assert len(list(cache.iterdir())) == 2


@pytest.mark.parametrize("name", ["structs.py", "linking.py", "kernels.py"])
def test_a_change_in_the_compiler_is_not_served_from_the_cache(cache, tmp_path, monkeypatch, name):
    folder = shutil.copytree(Path(store.__file__).parent, tmp_path / "compilation")

    def run_with_the_copy():
        digests = runpy.run_path(str(folder / "cache.py"))["_COMPILER"]
        monkeypatch.setattr("skbsindy.numerics.compilation.cache._COMPILER", digests)
        return run(2.0)

    assert [run(2.0), run_with_the_copy()] == [(6, 1), (6, 0)]
    (folder / name).write_bytes((folder / name).read_bytes() + b"CHANGED = True\n")
    assert run_with_the_copy() == (6, 1)


def test_defaults_and_the_attributes_of_our_modules_enter_the_key():
    def key(default, attribute):
        module = ModuleType("skbsindy.constants")
        module.FACTOR = attribute
        return fingerprint(lambda value=default: module.FACTOR * value)

    assert key(1, 2) == key(1, 2)
    assert len({key(1, 2), key(1, 3), key(2, 2)}) == 3


def test_a_garbage_collector_that_was_off_stays_off(cache):
    gc.disable()
    try:
        assert run(2.0) == (6.0, 1)
        assert not gc.isenabled()
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(64) + b[964:][::-1]],
    ids=["empty", "truncated", "scrambled"],
)
def test_a_damaged_entry_is_compiled_again_and_mended(cache, damage):
    run(2.0)
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert run(2.0) == (6.0, 1)
    assert run(2.0) == (6.0, 0)


def test_a_sound_entry_that_fails_to_unpickle_is_compiled_again_and_mended(cache):
    run(2.0)
    (entry,) = cache.iterdir()
    store.write(*entry.stem.split("-"), b"ca_module_that_has_gone\nname\n.")
    assert list(cache.iterdir()) == [entry]
    assert run(2.0) == (6.0, 1)
    assert run(2.0) == (6.0, 0)


@pytest.mark.parametrize(("setting", "value"), [("NUMBA_OPT", "0"), ("NUMBA_BOUNDSCHECK", "1")])
def test_code_compiled_under_other_settings_is_kept_apart(cache, monkeypatch, setting, value):
    with monkeypatch.context() as patch:
        patch.setenv(setting, value)
        assert [run(2.0), run(2.0)] == [(6, 1), (6, 0)]
    numba.config.reload_config()
    assert [run(2.0), run(2.0)] == [(6, 1), (6, 0)]


def add_entry(name, idle_days):
    store.write(name, "0" * 32, bytes(1000))
    [path] = store.cache_directory().glob(f"{name}-*")
    os.utime(path, (time.time() - 86400 * idle_days,) * 2)


def names_in(cache):
    return {path.name.split("-")[0] for path in cache.iterdir()}


def test_a_full_cache_drops_what_was_used_longest_ago(cache, monkeypatch):
    monkeypatch.setattr(store, "MAX_BYTES", 3500)
    for name, idle_days in [("first", 3), ("second", 2), ("third", 1)]:
        add_entry(name, idle_days)
    store.read("first", "0" * 32)
    add_entry("fourth", 0)
    assert names_in(cache) == {"first", "third", "fourth"}


def test_idle_entries_are_dropped_and_the_users_files_are_not(cache):
    add_entry("recent", 89)
    add_entry("idle", 91)
    (cache / "notes.kernel").touch()
    os.utime(cache / "notes.kernel", (0, 0))
    add_entry("new", 0)
    assert names_in(cache) == {"recent", "new", "notes.kernel"}


def test_a_cache_that_cannot_be_written_only_costs_time(cache):
    cache.write_text("a file, which not even root can make a folder of")
    assert run(2.0) == (6.0, 1)
    assert run(2.0) == (6.0, 1)


def test_a_kernel_calls_another_by_address():
    @indirect
    def call(address: int, values: Vector) -> float:
        raise NotImplementedError

    @kernel
    def caller(address: int, values: Vector) -> float:
        return 1 + call(address, values)

    assert [caller(scaled_sum(k).address, np.array([1.0, 2.0])) for k in (2.0, 5.0)] == [7, 16]


def test_racing_processes_leave_one_sound_entry_that_a_later_process_loads(cache):
    script = "from tests.compilation.test_cache import run; print(*run(7.0))"
    command = {"args": [sys.executable, "-c", script], "stdout": subprocess.PIPE, "text": True}
    command["env"] = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    racers = [subprocess.Popen(**command) for _ in range(2)]
    assert [racer.communicate()[0].split()[0] for racer in racers] == ["21.0", "21.0"]
    assert len(list(cache.iterdir())) == 1
    assert run(7.0) == (21.0, 0)


def test_no_kernel_of_the_package_is_keyed_by_an_address():
    modules = [module for name, module in sys.modules.items() if name.startswith("skbsindy.")]
    kernels = [each for m in modules for each in vars(m).values() if isinstance(each, Kernel)]
    assert len(kernels) > 10
    x, counts = variable(0), Counts(2)
    dynamics = compile_dense((x, x**2), counts, 0, ((1, 1),))
    formula = CompiledFormula(x**2, counts)
    kernels += [
        dynamics.noise_projection,
        formula.linearize,
        formula.linearize_adjoint,
        formula.size,
    ]
    for solver in SOLVERS.values():
        for field in dynamics.state_field, dynamics.moment_field:
            kernels += solver.build_flow(field)[1:]
    for each in kernels:
        assert not [line for line in _describe(each._function) if " at 0x" in line], each

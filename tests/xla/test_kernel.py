"""Compiling and calling functions of pytrees."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from tests.xla.programs import State, accumulate, permutes, scaled, scaling, sorts, spins
from vcbls.xla import compiler, stripping
from vcbls.xla.kernel import Kernel, put

ROWS = np.arange(3 * 64, dtype=np.int32).reshape(3, 64)
START = State(np.zeros(64, np.int32), 0)


def accumulating(**options):
    return Kernel(accumulate, {"rows": ROWS}, START, 0, 0.5, static={"factor": 2}, **options)


@pytest.mark.parametrize("unroll", [False, True])
def test_pytrees_go_in_and_out_also_from_the_cache(unroll, forget, compilations):
    for _ in range(2):
        forget()
        kernel, tables = accumulating(unroll=unroll), put({"rows": ROWS})
        state = kernel(tables, kernel(tables, START, 3, 0.5), 3, 0.5)
        assert isinstance(state, State) and np.asarray(state.steps) == 6
        assert np.array_equal(state.total, 4 * ROWS.sum(0) + 6 * np.arange(64))
        assert not kernel.dispatches_a_loop()
    assert len(compilations) == 1


def test_what_was_put_is_not_copied_again(monkeypatch):
    kernel, x = scaling().load(), put(np.arange(4, dtype=np.int32))
    monkeypatch.setattr(jax, "device_put", None)
    assert np.asarray(kernel(kernel(x))).tolist() == [0, 9, 18, 27]


@pytest.mark.parametrize("offset", range(0, 16, 4))
def test_what_was_put_does_not_follow_the_host_however_it_is_aligned(offset):
    memory = np.ones(4200, np.int32)
    x = memory[-memory.ctypes.data % 64 // 4 + offset :][:4096]
    copy = put(x)
    x[:] = 0
    assert np.asarray(copy).all()


def test_integers_have_64_bits_only_on_request():
    assert scaling()(np.arange(4)).dtype == np.int32
    assert np.asarray(scaling(x64=True)(np.full(4, 1 << 40)))[0] == 3 << 40


def test_shapes_serve_as_examples():
    shape = jax.ShapeDtypeStruct((4,), np.int32)
    assert Kernel(scaled, shape, static={"factor": 3}).path == scaling().path


def test_all_that_changes_the_code_changes_the_key():
    kernels = [
        *(scaling(factor) for factor in (3, 4, 3.0)),
        *(scaling(**option) for option in ({"x64": True}, {"unroll": True}, {"donate": (0,)})),
        *(Kernel(scaled, x) for x in (np.arange(4), np.arange(5), np.zeros(4), [np.arange(4)])),
        Kernel(sorts, np.arange(4)),
    ]
    assert len({kernel.path for kernel in kernels}) == len(kernels)


@pytest.mark.parametrize("factor", [lambda: 0, object(), [1], np.arange(2)])
def test_a_static_argument_that_no_key_can_describe_is_refused(factor):
    with pytest.raises(TypeError):
        scaling(factor)


def test_other_shapes_and_types_are_refused():
    for x in (np.arange(5), np.zeros(4), put(np.zeros(4, np.float32)), (np.arange(4),)):
        with pytest.raises(TypeError):
            scaling()(x)


def test_a_loop_that_is_not_native_code_is_detected():
    assert Kernel(sorts, np.arange(4096)).dispatches_a_loop()


def test_two_kernels_compile_at_once_and_each_only_once(monkeypatch):
    both, original, made = threading.Barrier(2, timeout=120), compiler.compile_function, []

    def meeting(*arguments):
        made.append(both.wait())
        return original(*arguments)

    monkeypatch.setattr(compiler, "compile_function", meeting)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(Kernel.load, [scaling(k) for k in (1, 1, 2, 2)]))
    assert len(made) == 2


def test_python_and_other_calls_go_on_during_a_call():
    kernel = Kernel(spins, 0).load()
    long = threading.Thread(target=kernel, args=(put(np.int32(200_000_000)),))
    long.start()
    calls = 0
    while long.is_alive() and calls < 20:
        calls += np.asarray(kernel(0)) == 0
        long.join(0.001)
    long.join()
    assert calls == 20


@pytest.mark.parametrize("donate", [(), (0,)])
def test_a_program_in_place_is_stored_without_its_hlo_and_does_the_same(donate, forget):
    x = np.arange(8, dtype=np.int32)
    fresh = Kernel(permutes, x, donate=donate)
    expected, text = np.asarray(fresh(x)).tolist(), fresh.hlo()
    forget()
    stored = Kernel(permutes, x, donate=donate)
    assert stored.cached() and np.asarray(stored(x)).tolist() == expected != x.tolist()
    lean = "while" not in stored._compiled().executable.hlo_modules()[0].to_string()
    assert lean == (bool(donate) and stripping.known_format())
    assert not lean or stored.hlo() == text


@pytest.mark.parametrize("content", [b"", b"\x00", b"\x01a\x0a\x02\x12\x00", b"\xff" * 9])
def test_what_is_no_stored_program_is_not_stripped(content):
    assert stripping.stripped(content) in (None, content)

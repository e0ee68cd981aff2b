"""The cache is only a cache, and heals itself."""

import errno
import hashlib
import os
import pickle
import platform
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.xla.programs import scaling
from vcbls.cli import main
from vcbls.errors import VcblsError
from vcbls.kernels.tabu import step as tabu
from vcbls.kernels.walk import step as walk
from vcbls.search import installed
from vcbls.xla import background, cache, fingerprint

ROOT = Path(__file__).parents[2]


def works(kernel):
    return np.asarray(kernel(np.arange(4))).tolist() == [0, 3, 6, 9]


def signed(content):
    return hashlib.sha256(content).digest() + content


def rewrite(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


DAMAGE = {
    "empty": rewrite(lambda content: b""),
    "cut": rewrite(lambda content: content[: len(content) // 2]),
    "one bit": rewrite(lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:]),
    "no pickle": rewrite(lambda content: signed(b"text")),
    "no kernel": rewrite(lambda content: signed(pickle.dumps((b"text", None)))),
    "a folder": lambda path: (path.unlink(), (path / "inner").mkdir(parents=True)),
    "unreadable": lambda path: (path.unlink(), path.symlink_to(path)),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("healer", ["run", "install"])
def test_a_damaged_kernel_is_a_miss_and_is_replaced(
    damage, healer, forget, compilations, monkeypatch, tmp_path
):
    DAMAGE[damage](scaling().load().path)
    forget()
    assert not scaling().cached()
    if healer == "run":
        assert works(scaling())
    else:
        monkeypatch.setattr(installed, "usual_kernels", lambda: [scaling()])
        assert main(["install", "--dir", str(tmp_path)]) == 0
    forget()
    assert scaling().cached() and works(scaling())
    assert len(compilations) == 2


def test_an_unwritable_cache_costs_a_run_only_time_and_install_says_so(folder):
    folder.write_text("a file where the folder should be")
    assert not scaling().compile_in_background()
    assert works(scaling())
    with pytest.raises(VcblsError, match=r"cannot write to the cache .*VCBLS_CACHE"):
        scaling().precompile()


def test_a_failed_write_leaves_nothing(folder, monkeypatch):
    def half(path, content):
        with open(path, "wb") as file:
            file.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", half)
    assert works(scaling())
    assert not list(folder.iterdir())


def test_the_least_recently_used_go_but_no_lasting_one_and_no_stranger(folder, monkeypatch):
    monkeypatch.setattr(cache, "SHELF_BYTES", 1000)
    lasting, used = cache.path_for("lasting", True), cache.path_for("used", False)
    stranger, abandoned = folder / "notes.draft", used.with_suffix(".draft")
    for path in (lasting, used, stranger, abandoned):
        cache.write(path, bytes(100))
        os.utime(path, (0, 0))
    for k in range(40):
        assert cache.read(used)
        cache.write(cache.path_for(str(k), False), bytes(100))
        os.utime(cache.path_for(str(k), False), (k, k))
    assert lasting.exists() and stranger.exists() and not abandoned.exists()
    assert not cache.path_for("0", False).exists()
    assert len(list(folder.glob("*.kernel"))) < 10


def test_the_key_has_the_processor_but_not_the_systems_version(monkeypatch):
    usual, anew = fingerprint.of_processor(), fingerprint.of_processor.__wrapped__
    for name in ("platform", "release", "version"):
        monkeypatch.setattr(platform, name, lambda *_: "updated")
    assert anew() == usual
    assert fingerprint._model().strip("[]")
    monkeypatch.setattr(fingerprint, "_model", lambda: "another")
    assert anew() != usual


def test_the_key_covers_what_a_program_imports_and_no_other_program():
    def covered(module):
        return {path.relative_to(ROOT).as_posix() for path in fingerprint.sources(module.__name__)}

    shared = {"vcbls/kernels/moves/permute.py", "vcbls/graph/graph.py", "vcbls/xla/pin.py"}
    assert shared <= covered(walk) & covered(tabu)
    assert "vcbls/kernels/walk/blame.py" in covered(walk) - covered(tabu)
    assert not [path for path in covered(walk) if "/search/" in path or "/engine/" in path]


def test_an_edit_of_an_indirect_import_changes_the_key(tmp_path):
    package = tmp_path / "vcbls"
    (package / "xla").mkdir(parents=True)
    (package / "xla/fingerprint.py").write_text(Path(fingerprint.__file__).read_text())
    files = {"__init__": "", "a": "from vcbls import b", "b": "def f():\n from .c import N"}
    script = "import vcbls.a, vcbls.xla.fingerprint as f; print(f.of_module('vcbls.a'))"

    def key(**more):
        for name, text in (files | more).items():
            (package / f"{name}.py").write_text(text)
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)

    assert key(c="N = 1", d="") == key(c="N = 1", d="N = 2") != key(c="N = 2", d="")


def test_a_compilation_outlives_the_process_that_asked_for_it(compilations):
    script = "from tests.xla.programs import *; assert scaling().compile_in_background()"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True)
    patience = time.monotonic() + 300
    while not scaling().cached() and time.monotonic() < patience:
        time.sleep(0.1)
    assert works(scaling()) and not compilations


def test_no_process_starts_beside_another_or_against_the_users_wish(folder, monkeypatch):
    monkeypatch.setattr(background, "_spawn", None)
    folder.mkdir()
    with background._lock(scaling().path, 0):
        assert scaling().compile_in_background() and scaling().compiling_in_background()
    assert not scaling().compiling_in_background()
    monkeypatch.setenv("VCBLS_NO_BACKGROUND", "1")
    assert not scaling().compile_in_background()

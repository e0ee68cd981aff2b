import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PATIENCE = 120  # seconds; only a hang takes this long


class Command:
    """Runs the command line as a process, with the real search or one from fake_search.py."""

    def __init__(self):
        self.started = []

    def start(self, *arguments, search=None, **options):
        fake = [Path(__file__).with_name("fake_search.py"), search]
        command = [sys.executable, *(fake if search else ["-m", "vcbls"]), *arguments]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = subprocess.Popen(list(map(str, command)), text=True, **pipes | options)
        self.started.append(process)
        return process

    def finish(self, process, stdin=None):
        out, err = process.communicate(stdin, timeout=PATIENCE)
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    def __call__(self, *arguments, stdin=None, **options):
        return self.finish(self.start(*arguments, **options), stdin)


@pytest.fixture
def vcbls():
    command = Command()
    yield command
    for process in command.started:
        process.kill()
        process.wait()


@pytest.fixture
def write(tmp_path):
    def write(text, name="model.fzn"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def examples():
    return Path(__file__).parents[2] / "examples"


@pytest.fixture
def minizinc():
    return shutil.which("minizinc") or pytest.skip("MiniZinc is not installed")

"""Runs on a real cluster. One test tells the whole story, since starting one takes seconds."""

import logging
import random
import socket
import subprocess
import sys
import threading
import time

import pytest

import vcbls
from tests.search.cluster.conftest import PATIENCE, Cluster
from tests.search.judging import solve
from vcbls.check import Checker
from vcbls.errors import VcblsError
from vcbls.flatzinc import parse
from vcbls.search.cluster import home, link, worker
from vcbls.search.cluster.messages import CLOCKS, COUNTERS, Report
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Options, Progress
from vcbls.search.run import run

PAIR = "var 0..3: x :: output_var; var 0..3: y :: output_var; constraint int_lt(x, y);"


def knapsack(items=60, rows=8):
    """Easy to satisfy, and far too hard to prove."""
    rng, names = random.Random(0), ",".join(f"x{k}" for k in range(items))
    text = "".join(f"var 0..1: x{k};" for k in range(items)) + "var 0..99999: gain :: output_var;"
    weights = [[rng.randint(1, 999) for _ in range(items)] for _ in range(rows)]
    for row in weights:
        text += f"constraint int_lin_le({row}, [{names}], {sum(row) // 2});"
    gains = [sum(column) // rows + rng.randint(0, 50) for column in zip(*weights, strict=True)]
    text += f"constraint int_lin_eq({[*gains, -1]}, [{names}, gain], 0) :: defines_var(gain);"
    return text + "solve maximize gain;"


def test_whole_runs_and_what_happens_when_processes_die(cluster, tmp_path, monkeypatch, caplog):
    proofs_come_home(cluster, tmp_path)
    a_worker_with_other_source_is_refused(cluster, monkeypatch)
    a_killed_home_leaves_no_task(cluster, tmp_path)
    finds_are_shared_and_the_deadline_holds(cluster)
    with caplog.at_level(logging.WARNING, "vcbls"):
        a_worker_that_refuses_leaves_the_run_to_the_other(cluster, caplog)
        tasks_that_lapse_are_started_again(cluster)
        a_killed_worker_and_scheduler_lose_nothing(cluster, caplog)


def proofs_come_home(cluster, tmp_path):
    found, progress, _ = solve(
        parse(PAIR + "solve satisfy;"), solutions=None, cluster=cluster.address
    )
    assert (len({tuple(values) for values, _ in found}), len(found), progress.status) == (
        6,
        6,
        "all",
    )
    impossible = parse(PAIR + "constraint int_lt(y, x); solve satisfy;")
    assert solve(impossible, cluster=cluster.address)[1].status == "unsatisfiable"
    path = tmp_path / "goals.fzn"
    path.write_text(PAIR + "solve :: goal_hierarchy([max_goal(x), min_goal(y)]) satisfy;")
    result = vcbls.solve(vcbls.load(path), cluster=cluster.address)
    assert (result.status, result.goals) == ("optimal", (2, 3))
    cluster.wait_until(lambda: not cluster.tasks())


def a_worker_with_other_source_is_refused(cluster, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(VcblsError, match="another version"):
        patch.setattr(link, "fingerprint", lambda: "other")
        solve(parse(PAIR + "solve satisfy;"), cluster=cluster.address)


def a_killed_home_leaves_no_task(cluster, tmp_path):
    import psutil

    (path := tmp_path / "knapsack.fzn").write_text(knapsack())
    command = [sys.executable, "-m", "vcbls", "-it100000", "--cluster", cluster.address, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("gain = ")
            connections = psutil.Process(process.pid).net_connections()
            assert {f"tcp://{c.raddr.ip}:{c.raddr.port}" for c in connections if c.raddr} == {
                cluster.address
            }
            assert psutil.CONN_LISTEN not in {each.status for each in connections}
        finally:
            process.kill()
    cluster.wait_until(lambda: not cluster.tasks())


class Run:
    def __init__(self, cluster):
        self.model, self.found, self.log = parse(knapsack()), [], []
        # With more time, each worker would compile a kernel for the dense plan.
        self.options = Options(deadline=time.monotonic() + 110, cluster=cluster.address)
        self.progress = Progress(lambda *each: self.found.append(each), self.log.append)
        self.thread = threading.Thread(target=run, args=(self.model, self.options, self.progress))
        self.thread.daemon = True
        self.thread.start()

    def goes_on(self):
        before = self.progress.iterations
        Cluster.wait_until(lambda: self.found and self.progress.iterations > before)

    def end_in(self, seconds):
        object.__setattr__(self.options, "deadline", time.monotonic() + seconds)
        self.thread.join(PATIENCE)
        assert not self.thread.is_alive() and self.progress.status == "solution"
        gains = [gain for _, gain in self.found]
        assert gains == sorted(set(gains))
        assert all(Checker(self.model).accepts(values) for values, _ in self.found)


def finds_are_shared_and_the_deadline_holds(cluster):
    def on_worker():
        from vcbls.search.cluster.worker import _running

        return [(each.cost, bool(each.arrivals)) for each in _running.values()]

    running, arrived = Run(cluster), set()

    def shared():
        states = cluster.client.run(on_worker)
        arrived.update(name for name, state in states.items() if state and state[0][1])
        costs = [cost for state in states.values() for cost, _ in state]
        return arrived and running.found and costs == [-running.found[-1][1]] * 2

    cluster.wait_until(shared)
    running.end_in(0.5)
    assert running.progress.moves > 0
    cluster.wait_until(lambda: not cluster.tasks(), worker._LEASE - 5)


def a_worker_that_refuses_leaves_the_run_to_the_other(cluster, caplog):
    def set_refusal(message):
        from vcbls.errors import VcblsError
        from vcbls.search import device, run

        def refuse(_):
            raise VcblsError(message)

        run.wants_gpu = refuse if message else device.wants_gpu

    cluster.client.run(set_refusal, "no GPU")
    with pytest.raises(VcblsError, match=r"^no GPU$"):
        solve(parse(knapsack()), cluster=cluster.address)
    assert not caplog.text
    refusing, willing = cluster.workers
    cluster.client.run(set_refusal, "", workers=[willing])
    running = Run(cluster)
    cluster.wait_until(lambda: f"doing without {refusing}: no GPU" in caplog.text)
    running.goes_on()
    running.end_in(0.1)
    cluster.client.run(set_refusal, "")
    caplog.clear()


def tasks_that_lapse_are_started_again(cluster):
    def keys(lease):
        from vcbls.search.cluster import worker

        worker._LEASE = lease
        return set(worker._running)

    def tasks(lease):
        return set().union(*cluster.client.run(keys, lease).values())

    running = Run(cluster)
    running.goes_on()
    cluster.wait_until(lambda: len(tasks(worker._LEASE)) == 2)
    first = tasks(worker._LEASE)
    cluster.wait_until(lambda: first.isdisjoint(tasks(0)))
    cluster.wait_until(lambda: len(tasks(worker._LEASE)) == 2)
    running.goes_on()
    running.end_in(0.1)
    cluster.wait_until(lambda: not cluster.tasks())


def a_killed_worker_and_scheduler_lose_nothing(cluster, caplog):
    running = Run(cluster)
    (address, first), (_, second) = cluster.workers.items()
    running.goes_on()
    first.kill()
    cluster.wait_until(lambda: f"doing without {address}" in caplog.text)
    running.goes_on()
    cluster.scheduler.kill()
    cluster.wait_until(lambda: "goes on here" in caplog.text)
    running.goes_on()
    running.end_in(0.3)
    second.wait(60)  # it cannot exit while its task runs


def test_home_checks_what_a_worker_sends():
    progress = Progress()
    incumbent = Incumbent(parse(PAIR + "solve minimize y;"), Options(), progress)
    search = home._Search(home._Cluster(None, [], print), incumbent)
    sender, other = (link.Link(None, name, 0, search) for name in "ab")
    search._links = {"a": sender, "b": other}
    totals = dict.fromkeys((*COUNTERS, *CLOCKS), 0)
    search.take(sender, Report("searching", totals, [[0, 2]], [[1, 3], [3, 3]], [], 1))
    order = search.order_for(other)
    assert (order.best, order.pool, order.bound) == ([0, 2], [[1, 3]], 1)
    assert (search.order_for(other).pool, search.order_for(sender).best) == ([], None)
    search.take(sender, Report("searching", totals, [[1, 1]], [], [], 1, status="optimal"))
    assert (incumbent.best(), progress.status) == ([0, 2], "solution")
    assert "wrong solution" in str(search._failure)


def test_a_worker_that_hangs_while_compiling_does_not_hold_the_clock(monkeypatch):
    """`solve` moves the deadline on for as long as the stage is "compiling"."""
    totals, stages = dict.fromkeys((*COUNTERS, *CLOCKS), 0), []

    def report_once(self):
        self.hub.take(self, Report("compiling", totals, [], [], [], None))
        stages.append(progress.stage)
        monkeypatch.setattr(home, "_SILENCE", 0)
        Cluster.wait_until(lambda: progress.stage != "compiling")
        progress.stop.set()

    monkeypatch.setattr(link.Link, "run", report_once)
    progress = Progress()
    options = Options(deadline=time.monotonic() + PATIENCE)
    incumbent = Incumbent(parse(PAIR + "solve minimize y;"), options, progress)
    assert home._Search(home._Cluster(None, ["a"], print), incumbent).run()
    assert (stages, progress.stage) == (["compiling"], "waiting for a worker")


def test_a_task_that_hears_nothing_from_home_stops(monkeypatch):
    monkeypatch.setattr(worker, "_LEASE", 0.01)
    job = worker.Job(parse(PAIR + "solve satisfy;"), Options(), print)
    outpost = worker._Outpost(job, worker.Order(1000, 1000))
    assert not outpost.over()
    outpost.listen(lambda: True)
    assert outpost.over() and outpost.lapsed


def test_wrong_use_is_refused_in_one_line(monkeypatch):
    pytest.importorskip("distributed")
    model = parse(PAIR + "solve satisfy;")
    with socket.socket() as silent:  # bound, so that the port is ours, but not listening
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        for options, message in (
            ({"cluster": ""}, "must be a Dask scheduler's address"),
            ({"cluster": 8786}, "must be a Dask scheduler's address"),
            ({"cluster": address, "iterations": 5}, "none on iterations"),
            ({"cluster": address, "deadline": time.monotonic() + 1}, "cannot reach"),
        ):
            with pytest.raises(VcblsError, match=message):
                solve(model, **options)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(VcblsError, match=r"vcbls\[cluster\]"):
            solve(model, cluster=address)

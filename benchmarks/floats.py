"""Solves generated models with floats, beside their optima: python benchmarks/floats.py [SECONDS]

The optima of the linear models are those of HiGHS, through SciPy.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import vcbls

Case = tuple[str, dict[str, Any], float]  # the model, its data and its best value


def optimum(costs: Any, rows: list[LinearConstraint], upper: Any, whole: Any) -> float:
    options = {"mip_rel_gap": 0}
    bounds = Bounds(0, upper)
    return milp(costs, constraints=rows, bounds=bounds, integrality=whole, options=options).fun


def knapsack(rng: np.random.Generator) -> Case:
    weight = rng.random(200) * 50 + 1
    value, room = weight + rng.random(200) * 20, weight.sum() / 3
    text = """array [int] of float: weight; array [int] of float: value; float: room;
        array [index_set(weight)] of var 0..1: take;
        constraint sum (i in index_set(take)) (weight[i] * take[i]) <= room;
        solve maximize sum (i in index_set(take)) (value[i] * take[i]);"""
    best = -optimum(-value, [LinearConstraint(weight, ub=room)], 1, 1)
    return text.replace("[int]", "[1..200]"), {"weight": weight, "value": value, "room": room}, best


def linear_program(rng: np.random.Generator) -> Case:
    use = (rng.random((300, 500)) * 10 * (rng.random((300, 500)) < 0.05)).round(2)
    stock, gain = (rng.random(300) * 100 + 20).round(1), (rng.random(500) * 10).round(2)
    text = """array [1..300, 1..500] of float: use; array [1..300] of float: stock;
        array [1..500] of float: gain; array [1..500] of var 0.0..1000.0: x;
        constraint forall (i in 1..300) (sum (j in 1..500) (use[i, j] * x[j]) <= stock[i]);
        solve maximize sum (j in 1..500) (gain[j] * x[j]);"""
    best = -optimum(-gain, [LinearConstraint(use, ub=stock)], 1000, 0)
    return text, {"use": use, "stock": stock, "gain": gain}, best


def lot_sizing(rng: np.random.Generator) -> Case:
    n, demand = 24, (rng.random(24) * 80 + 10).round(1)
    text = """array [1..24] of float: demand; array [1..24] of var 0.0..180.0: made;
        array [0..24] of var 0.0..1000.0: stock; array [1..24] of var 0..1: setup;
        constraint stock[0] = 0 /\\ forall (t in 1..24) (
          stock[t] = stock[t - 1] + made[t] - demand[t] /\\ made[t] <= 180.0 * setup[t]);
        solve minimize sum (t in 1..24) (1.5 * made[t] + 0.7 * stock[t] + 150.0 * setup[t]);"""
    one = np.eye(n)
    rows = [
        LinearConstraint(np.c_[one, np.eye(n, k=-1) - one, 0 * one], demand, demand),
        LinearConstraint(np.c_[one, 0 * one, -180 * one], ub=0),
    ]
    costs, upper, whole = (np.repeat(x, n) for x in ([1.5, 0.7, 150], [180, 1000, 1], [0, 0, 1]))
    return text, {"demand": demand}, optimum(costs, rows, upper, whole)


def facility_location(rng: np.random.Generator) -> Case:
    n, m = 25, 60
    demand, fixed = rng.random(m) * 30 + 5, rng.random(n) * 300 + 300
    cost, room = rng.random((n, m)) * 20 * demand, 4 * demand.sum() / n
    text = """array [1..25, 1..60] of float: cost; array [1..60] of float: demand; float: room;
        array [1..25] of float: fixed; array [1..25] of var 0..1: used;
        array [1..25, 1..60] of var 0.0..1.0: x;
        constraint forall (j in 1..60) (sum (i in 1..25) (x[i, j]) = 1);
        constraint forall (i in 1..25) (sum (j in 1..60) (demand[j] * x[i, j]) <= room * used[i]);
        solve minimize sum (i in 1..25) (
          fixed[i] * used[i] + sum (j in 1..60) (cost[i, j] * x[i, j]));"""
    rows = [
        LinearConstraint(np.c_[np.kron(np.ones(n), np.eye(m)), np.zeros((m, n))], 1, 1),
        LinearConstraint(np.c_[np.kron(np.eye(n), demand), -room * np.eye(n)], ub=0),
        LinearConstraint(np.c_[np.eye(n * m), -np.kron(np.eye(n), np.ones((m, 1)))], ub=0),
    ]
    best = optimum(np.r_[cost.ravel(), fixed], rows, 1, np.r_[np.zeros(n * m), np.ones(n)])
    return text, {"cost": cost, "demand": demand, "room": room, "fixed": fixed}, best


def rosenbrock(_: np.random.Generator) -> Case:
    text = """array [1..30] of var float: x; solve minimize 1 + sum (i in 1..29) (
        pow(1 - x[i], 2) + 100 * pow(x[i + 1] - x[i] * x[i], 2));"""
    return text, {}, 1


def spread(_: np.random.Generator) -> Case:
    """Sixteen points in a square are farthest apart on a grid."""
    text = """array [1..16] of var 0.0..1.0: x; array [1..16] of var 0.0..1.0: y;
        solve maximize min (i, j in 1..16 where i < j) (
          sqrt(pow(x[i] - x[j], 2) + pow(y[i] - y[j], 2)));"""
    return text, {}, 1 / 3


CASES: tuple[Callable[[np.random.Generator], Case], ...] = (
    *(knapsack, linear_program, lot_sizing, facility_location, rosenbrock, spread),
)


def main() -> None:
    seconds = float(sys.argv[1]) if sys.argv[1:] else 30
    for case in CASES:
        text, data, best = case(np.random.default_rng(1))
        result = vcbls.solve(vcbls.loads(text, data=data), time_limit=seconds, seed=1)
        if result.objective is None:
            print(f"{case.__name__}: no solution")
            continue
        gap, last = abs(result.objective / best - 1), result.trace[-1].seconds
        print(
            f"{case.__name__}: {result.objective:.9g}, off {best:.9g} by {gap:.1e}, at {last:.1f} s"
        )


if __name__ == "__main__":
    main()

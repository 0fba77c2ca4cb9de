"""VCG by general solvers, as one would write it without richads: one solve, then one more for each winner."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Solver = Callable[[Array, Array, Array, float, int | None], Array]  # returns which ads are shown


def vcg_by(
    solve: Solver, owner: Array, value: Array, space: Array, limit: float, cap: int | None
) -> tuple[float, float]:
    """Welfare and revenue."""
    shown = solve(owner, value, space, limit, cap)
    welfare, revenue = value[shown].sum(), 0.0
    for ad in np.flatnonzero(shown):
        rest = owner != owner[ad]
        revenue += value[rest][solve(owner[rest], value[rest], space[rest], limit, cap)].sum() - (welfare - value[ad])
    return welfare, revenue


# Each solver is imported where it is used, since the tests install only the first.
def highs_optimum(owner: Array, value: Array, space: Array, limit: float, cap: int | None) -> Array:
    import highspy

    model, ads = highspy.Highs(), np.arange(len(value), dtype=np.int32)
    for option, setting in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}.items():
        model.setOptionValue(option, setting)
    ones = np.ones(len(ads))
    model.addVars(len(ads), 0 * ones, ones)
    model.changeColsCost(len(ads), ads, -value)
    model.changeColsIntegrality(len(ads), ads, np.full(len(ads), highspy.HighsVarType.kInteger))
    model.addRow(0, limit, len(ads), ads, space)
    for group, most in [*((ads[owner == who], 1) for who in np.unique(owner)), *([(ads, cap)] if cap else [])]:
        model.addRow(0, most, len(group), group, ones[: len(group)])
    model.run()
    return np.array(model.getSolution().col_value) > 0.5


def cp_sat_optimum(owner: Array, value: Array, space: Array, limit: float, cap: int | None) -> Array:
    """For whole-number spaces, and values with at most eight decimals."""
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    shown = [model.new_bool_var("") for _ in value]
    for who in np.unique(owner):
        model.add_at_most_one(shown[ad] for ad in np.flatnonzero(owner == who))
    model.add(cp_model.LinearExpr.weighted_sum(shown, space.astype(int).tolist()) <= int(limit))
    if cap:
        model.add(sum(shown) <= cap)
    model.maximize(cp_model.LinearExpr.weighted_sum(shown, np.rint(value * 1e8).astype(int).tolist()))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.solve(model)
    return np.array([solver.boolean_value(variable) for variable in shown])


def cp_sat_placed(
    owner: Array, value: Array, space: Array, limit: float, factors: Array, cost: Array
) -> tuple[Array, float]:
    """The best page with position factors and a cost for each ad shown: each ad's factor or 0, and the total."""
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    shown = np.array([[model.new_bool_var("") for _ in factors] for _ in value])
    for group in [*(shown[owner == who].ravel() for who in np.unique(owner)), *shown.T[:-1]]:
        model.add_at_most_one(group.tolist())
    gains = np.outer(value, factors) - cost[:, None]
    spaces, everything = np.repeat(space.astype(int), len(factors)).tolist(), shown.ravel().tolist()
    model.add(cp_model.LinearExpr.weighted_sum(everything, spaces) <= int(limit))
    model.maximize(cp_model.LinearExpr.weighted_sum(everything, np.rint(gains.ravel() * 1e10).astype(int).tolist()))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.solve(model)
    taken = np.array([[solver.boolean_value(variable) for variable in row] for row in shown])
    return taken @ factors, float(gains[taken].sum())


def placed_vcg_by_cp_sat(owner: Array, value: Array, space: Array, limit: float, factors: Array) -> tuple[float, float]:
    factor, welfare = cp_sat_placed(owner, value, space, limit, factors, 0 * value)
    revenue = 0.0
    for ad in np.flatnonzero(factor):
        rest = owner != owner[ad]
        without = cp_sat_placed(owner[rest], value[rest], space[rest], limit, factors, 0 * value[rest])[1]
        revenue += without - (welfare - factor[ad] * value[ad])
    return welfare, revenue


def core_by_cp_sat(owner: Array, value: Array, space: Array, limit: float, factors: Array) -> tuple[float, float]:
    """The kernel's own Newton steps, with the solver finding each blocking page."""
    factor, welfare = cp_sat_placed(owner, value, space, limit, factors, 0 * value)
    surplus, rising = np.zeros(owner.max() + 1), owner[factor > 0]
    while len(rising):
        surplus[rising] += (welfare - surplus.sum()) / len(rising)
        blocking = rising[:0]
        while True:
            factor, total = cp_sat_placed(owner, value, space, limit, factors, surplus[owner])
            outbid_by, outside = total - (welfare - surplus.sum()), np.setdiff1d(rising, owner[factor > 0])
            if outbid_by < 1e-9 or not len(outside):
                break
            surplus[rising] -= outbid_by / len(outside)
            blocking = owner[factor > 0]
        rising = np.intersect1d(rising, blocking)
    return welfare, welfare - surplus.sum()

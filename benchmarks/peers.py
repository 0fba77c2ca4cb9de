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

"""HiGHS, with the method that suits the size of the programme."""

import highspy
import numpy as np

from domain.errors import SolverError
from optimization.model.compiler import LinearProgram

# From this many free columns on, the first-order method beats the simplex method.
FIRST_ORDER_FROM = 20_000
DEVEX = 1
USUAL_BOUND = 2.0**15
FIRST_ORDER: dict[str, str | float] = {"solver": "hipdlp", "kkt_tolerance": 3e-4}


def solve(program: LinearProgram, time_limit_s: float) -> np.ndarray:
    """The optimal values, within their bounds. Raises SolverError with HiGHS's own status."""
    free = program.upper > program.lower + 1e-9
    solution = np.where(free, 0.0, program.lower)
    fixed_part = program.matrix @ solution
    matrix = program.matrix[:, free].tocsr()
    matrix.eliminate_zeros()
    # Most rows of a store that is unplugged hold no free variable.
    live = np.diff(matrix.indptr) > 0
    matrix = matrix[live]

    # Tolerances are absolute, so a large fleet is solved in units that give it a usual size.
    largest = np.abs(program.upper[np.isfinite(program.upper)]).max(initial=1)
    unit = 2.0 ** max(np.ceil(np.log2(largest / USUAL_BOUND)), 0)

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(time_limit_s))
    for option, value in method_for(int(free.sum())).items():
        highs.setOptionValue(option, value)
    accepted = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost[free],
        program.lower[free] / unit,
        program.upper[free] / unit,
        (program.row_lower - fixed_part)[live] / unit,
        (program.row_upper - fixed_part)[live] / unit,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        np.zeros(matrix.shape[1], dtype=np.int32),
    )
    if accepted == highspy.HighsStatus.kError:
        raise SolverError("HiGHS: the model holds a number that is missing or too large")
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
        # Numerical trouble in one method seldom is any in another. The time limit runs on.
        highs.clearSolver()
        highs.setOptionValue("solver", "ipm")
        highs.setOptionValue("presolve", "on")
        highs.run()
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS: {highs.modelStatusToString(status)}")
    solution[free] = unit * np.array(highs.getSolution().col_value)
    # A first-order solution may stray slightly outside its bounds.
    return np.clip(solution, program.lower, program.upper)


def method_for(columns: int) -> dict[str, str | float]:
    if columns >= FIRST_ORDER_FROM:
        return FIRST_ORDER
    return {"solver": "simplex", "presolve": "off", "simplex_dual_edge_weight_strategy": DEVEX}

"""HiGHS, with the method that suits the size of the programme."""

import highspy
import numpy as np

from domain.errors import SolverError
from optimization.compiler import LinearProgram

# From this many free columns on, the first-order method beats the simplex method.
FIRST_ORDER_FROM = 20_000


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

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(time_limit_s))
    for option, value in _method(int(free.sum())).items():
        highs.setOptionValue(option, value)
    accepted = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost[free],
        program.lower[free],
        program.upper[free],
        (program.row_lower - fixed_part)[live],
        (program.row_upper - fixed_part)[live],
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        np.zeros(matrix.shape[1], dtype=np.int32),
    )
    if accepted == highspy.HighsStatus.kError:
        raise SolverError("HiGHS: the model holds a number that is missing or too large")
    highs.run()
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS: {highs.modelStatusToString(status)}")
    solution[free] = highs.getSolution().col_value
    # A first-order solution may stray slightly outside its bounds.
    return np.clip(solution, program.lower, program.upper)


def _method(columns: int) -> dict[str, str | float]:
    if columns >= FIRST_ORDER_FROM:
        return {"solver": "hipdlp", "kkt_tolerance": 1e-4}
    return {"solver": "simplex", "presolve": "off"}

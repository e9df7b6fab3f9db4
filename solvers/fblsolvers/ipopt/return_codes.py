"""IPOPT's return codes (its ApplicationReturnStatus), and the `Status` that each one means."""

from fblsolvers.outcome import Status

SUCCEEDED = "Solve_Succeeded"
CONVERGED = (SUCCEEDED, "Solved_To_Acceptable_Level", "Feasible_Point_Found")
OUT_OF_TIME = "Maximum_WallTime_Exceeded"
STOPPED = "User_Requested_Stop"
INVALID_NUMBER = "Invalid_Number_Detected"
TINY_STEP = "Search_Direction_Becomes_Too_Small"
TOO_MANY_EQUALITIES = "Not_Enough_Degrees_Of_Freedom"

# These codes are ours, for models that are settled without IPOPT.
CROSSED_BOUNDS = "Inconsistent_Bounds"
VIOLATED_CONSTANT_ROW = "Infeasible_Problem_Data"
EMPTY_MODEL = "Empty_Model"

# Any code that is not listed is a failure.
STATUS = {
    **dict.fromkeys(CONVERGED, Status.CONVERGED),
    "Infeasible_Problem_Detected": Status.LOCALLY_INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
    "Maximum_CpuTime_Exceeded": Status.TIME_LIMIT,
    OUT_OF_TIME: Status.TIME_LIMIT,
    CROSSED_BOUNDS: Status.INFEASIBLE,
    VIOLATED_CONSTANT_ROW: Status.INFEASIBLE,
}

"""These tolerances decide what counts as an answer. Each is relative, unless it says otherwise."""

# An answer may miss a relation by what this change in its continuous variables could mend, and by
# no more than this part of its largest term. Proofs of infeasibility allow that too.
FEASIBLE = 2e-8
# Besides, it may miss it by the last digits of that term: about 16 roundings.
LAST_DIGITS = 4e-15
# The same for numbers that a user hands in, which may come from a formula or a root finder.
HANDED_IN = 1e-6
# A relation with less slack than this is said to bind.
BINDING = 1e-6
# The largest KKT residual of a local optimum. IPOPT's points are a thousand times closer.
STATIONARY = 1e-5
# By how much a solver's errors may differ from those of Theorem 1.
THEOREM = 1e-6
# The default gap between a point and SCIP's bound, and the least that SCIP's own tolerances allow.
PROOF_GAP = 1e-5
LEAST_PROOF_GAP = 1e-7
# What a local solver's rounding can explain. A smaller gain is none, and a smaller move is free.
SOLVER_NOISE = 1e-9
# What floating-point error can add to a long sum.
ROUNDING = 1e-12
# A variable this close to a bound, or to 0, is tried there: interior-point solvers stop short.
TRACE = 1e-7
# A variable whose range is this small a part of its value, as a band in hertz is, is measured by
# that range.
NARROW = 1e-3
# Absolute: a relaxed integer this close to a whole number is taken for it.
WHOLE = 1e-6
# Absolute: solvers take no error probability further down, since floats end soon after.
ERROR_FLOOR = 1e-298

"""The lock by which threads take turns at state that belongs to the whole process.

Warning filters, loggers' handlers and the standard streams are swapped and put back by
`warnings.catch_warnings` and by Pyomo. Two threads that overlap there put back each other's swap.
"""

import threading

PROCESS_STATE = threading.RLock()

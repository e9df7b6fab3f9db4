"""Why a cell has no answer: proofs of infeasibility, their causes, and poles."""

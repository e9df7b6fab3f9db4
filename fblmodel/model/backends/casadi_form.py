"""A smooth program with arrays, as CasADi's matrix expressions.

A program goes in. What comes out has the columns, the parameters and the rows of its Pyomo form,
but one operation for each step of its schedule, and not for each element.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import casadi
import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import Gather, only_moves, stack, take
from fblmodel.expressions.evaluation.schedule import Schedule, Step
from fblmodel.expressions.matrices import ArrayFunction
from fblmodel.expressions.nodes import Node, call, fold, leaf, rebuilt
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblsolvers.ipopt.arrays import Nlp
from fblsolvers.ipopt.frozen import FrozenFunction

_INPUT = "input"
_MANY_TERMS = 4  # a sum of more is taken as one matrix
_LONG_SUM, _BLOCK = 256, 32  # terms; smaller blocks round less, and take more steps


class CasadiForm:
    """It must live as long as its expressions, which call back into it."""

    def __init__(self, program: SmoothProgram) -> None:
        self._program, self._functions = program, _Functions()
        tape = program.epigraph.tape
        self._columns: list[Node] = [*tape.variables.leaves, *tape.auxiliaries]
        self.width = sum(node.length for node in self._columns)
        self.height = len(program.epigraph.owners)
        self._data_size = sum(node.length for node in program.parameters)
        self.parameter_count = self.width + self._data_size + self.height + 1

    def nlp(self) -> Nlp:
        """Return the program, with each column, each row and the objective in its unit."""
        x, p = casadi.MX.sym("x", self.width), casadi.MX.sym("p", self.parameter_count)
        ends = accumulate([0, self.width, self._data_size, self.height, 1])
        units, data, row_units, objective_unit = casadi.vertsplit(p, list(ends))
        roots = self._roots()
        roots = fold(roots, _with_matrix_products)
        schedule = Schedule(roots)
        table = _Table(schedule, [units * x, data])
        for step in schedule.steps:
            table.append(self._computed(step, table))
        rows = schedule.rows_of(roots, [*self._program.epigraph.lengths, 1])
        f, g = table.read(rows[-1:]) / objective_unit, table.read(rows[:-1]) / row_units
        return Nlp(x, p, casadi.densify(-f), casadi.densify(g))

    def _roots(self) -> list[Node]:
        """Return the rows and the objective, with a leaf for each column and each parameter."""
        epigraph, given = self._program.epigraph, [*self._columns, *self._program.parameters]
        firsts = accumulate((node.length for node in given), initial=0)
        inputs = {
            node: leaf(_INPUT, first, is_data=node.is_data, length=node.length)
            for node, first in zip(given, firsts, strict=False)
        }
        return fold(
            [*(row.node for row in epigraph.rows), epigraph.objective],
            lambda node, parts: inputs.get(node) or rebuilt(node, parts),
            lambda node: () if node in inputs else node.operands,
        )

    def _computed(self, step: Step, table: "_Table") -> Any:
        atom, _, operands = step
        if isinstance(atom, _MatrixProduct):
            entries, vector = np.split(operands[0], [atom.pattern.nnz()])
            return casadi.MX(atom.pattern, table.read(entries)) @ table.read(vector)
        assert atom.formula
        if atom is atoms.SUM and len(operands) > _MANY_TERMS:
            return _column_sums(casadi.reshape(table.read(operands.T.ravel()), *operands.shape))
        if isinstance(atom, ArrayFunction) or atom.numeric:
            return atom.formula(self._functions, table.read(operands.ravel()))
        parts = [table.read(rows, may_broadcast=True) for rows in operands]
        if atom is atoms.POWER and not isinstance(parts[1], float):
            return casadi.constpow(*parts)
        result = casadi.MX(atom.formula(self._functions, *parts))
        return casadi.repmat(result, operands.shape[1] // result.numel(), 1)


def _column_sums(terms: Any) -> Any:
    """Return the sum of each column, added in blocks.

    The rounding of one long running sum hides the last gains from IPOPT's line search.
    """
    count = terms.size2()
    while terms.size1() > _LONG_SUM:
        padding = casadi.MX.zeros(-terms.size1() % _BLOCK, count)
        blocks = casadi.reshape(casadi.vertcat(terms, padding), _BLOCK, -1)
        terms = casadi.reshape(casadi.sum1(blocks), -1, count)
    return casadi.sum1(terms).T


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _MatrixProduct(ArrayFunction):
    """A sparse matrix of data times a vector. Its operand holds the entries and then the vector."""

    pattern: Any


def _with_matrix_products(original: Node, parts: list[Node]) -> Node:
    """Return sums of data times decisions as one product, which has far cheaper derivatives."""
    node = rebuilt(original, parts)
    if not isinstance(node.atom, Gather) or node.atom.reducer is not atoms.SUM or only_moves(node):
        return node
    [terms], index = node.operands, node.atom.index
    if terms.atom is not atoms.PRODUCT or len(terms.operands) != 2:
        return node
    data, vector = sorted(terms.operands, key=lambda factor: not factor.is_data)
    if not data.is_data or data.length == 1 or vector.length == 1:
        return node
    columns = index
    if isinstance(vector.atom, Gather) and only_moves(vector):
        columns, vector = vector.atom.index[0][index], vector.operands[0]
    places, order = np.unique(columns * node.length + np.arange(node.length), return_index=True)
    if len(places) < index.size or vector.length <= columns.max():  # an element counts twice
        return node
    firsts = np.searchsorted(places, np.arange(vector.length + 1) * node.length)
    rows = places % node.length
    atom = _MatrixProduct(
        "matrix product",
        *(atoms.SUM.value, atoms.SUM.slopes, atoms.SUM.range, atoms.SUM.directions),  # never asked
        length=node.length,
        source_length=index.size + vector.length,
        differential=None,
        pattern=casadi.Sparsity(node.length, vector.length, firsts.tolist(), rows.tolist()),
    )
    return call(atom, stack([take(data, index.ravel()[order]), vector]))


class _Table:
    """The schedule's table, as a column of expressions for each step."""

    def __init__(self, schedule: Schedule, inputs: list[Any]) -> None:
        self._numbers = schedule.numbers
        self._blocks = [casadi.MX(casadi.DM(schedule.numbers)), *inputs]
        self._firsts = list(accumulate((block.numel() for block in self._blocks), initial=0))
        # The blocks hold all the inputs, of which the schedule has those that it needs.
        places = {_INPUT: np.arange(self._firsts[1], self._firsts[-1])}
        self._places = np.concatenate(
            [
                np.arange(schedule.inputs.start),
                schedule.layout.gather(places).astype(int),
                self._firsts[-1] + np.arange(schedule.size - schedule.inputs.stop),
            ]
        )

    def append(self, block: Any) -> None:
        self._blocks.append(casadi.densify(block))
        self._firsts.append(self._firsts[-1] + block.numel())

    def read(self, rows: Any, may_broadcast: bool = False) -> Any:
        """Return these rows as a column. If they are all one, a scalar may stand for them."""
        if not len(rows):
            return casadi.MX(0, 1)
        if may_broadcast and (rows == rows[0]).all():
            if rows[0] < len(self._numbers):
                return float(self._numbers[rows[0]])
            rows = rows[:1]
        places = self._places[rows]
        owners = np.searchsorted(self._firsts, places, side="right") - 1
        pieces = [
            _picked(self._blocks[k], places[owners == k] - self._firsts[k])
            for k in np.unique(owners).tolist()
        ]
        return _picked(casadi.vertcat(*pieces), owners.argsort(kind="stable").argsort())


def _picked(column: Any, places: Any) -> Any:
    if np.array_equal(places, np.arange(column.numel())):
        return column
    return casadi.vec(column.nz[places.tolist()])


class _Functions:
    """The namespace of an atom's formula: CasADi's functions, and a few that it lacks."""

    def __init__(self) -> None:
        self._callbacks: list[FrozenFunction] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(casadi, name)

    @staticmethod
    def shared(expression: Any) -> Any:
        return expression

    @staticmethod
    def blocks(flat: Any, shape: tuple[int, ...]) -> Any:
        """Return a stack of matrices as the blocks along a diagonal, or a vector as it is."""
        return casadi.MX(_transposed_blocks(*shape), flat).T if len(shape) > 1 else flat

    @staticmethod
    def flat(blocks: Any, shape: tuple[int, int, int]) -> Any:
        """Return the entries of such blocks, row by row."""
        pattern = _transposed_blocks(*shape)
        return casadi.sparsity_cast(
            casadi.project(blocks.T, pattern), casadi.Sparsity.dense(pattern.nnz())
        )

    def frozen(
        self, function: Callable[[Array], Sequence[Any]], x: Any, shapes: list[tuple[int, ...]]
    ) -> list[Any]:
        """Return the arrays that NumPy computes from x. They count as constants in a slope."""
        sizes = list(map(math.prod, shapes))
        self._callbacks.append(FrozenFunction(function, x.numel(), sizes))
        return list(map(self.blocks, self._callbacks[-1].call([x]), shapes))

    def log_tail(self, t: Any) -> Any:
        """Return log Q(t), as its second-order Taylor form about t itself."""
        at, value, slope, bend = self.frozen(_log_tail_terms, t, [(t.numel(),)] * 4)
        return value + (t - at) * (slope + (t - at) * bend)


def _transposed_blocks(count: int, rows: int, columns: int) -> Any:
    """CasADi lists entries column by column, so this pattern has NumPy's order."""
    return casadi.kron(casadi.Sparsity.diag(count), casadi.Sparsity.dense(columns, rows))


def _log_tail_terms(t: Array) -> list[Array]:
    value = atoms.LOG_TAIL.value(t[None])
    slope = atoms.LOG_TAIL.slopes(t, value)
    return [t, value, slope, np.clip(-slope * (slope + t), -1.0, 0.0) / 2]

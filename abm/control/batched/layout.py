"""Where the kernels keep their numbers.

A block is `LANES` players. Memory is a stack of rows with one number for each lane, and the names below are
the rows' offsets. With `v = shift(memory, lane)`, `v[P]` is that lane's price. Every offset is known when
compiling, so LLVM can prove that the lanes are independent, and turns a loop over them into vector code.
"""

LANES = 16


class _Stack:
    size = 0

    def __call__(self, rows: int = 1) -> int:
        self.size += rows * LANES
        return self.size - rows * LANES


# The workspace. A point is 24 rows: the state, its rate, and the rate's derivative as four 2×2 blocks.
_work = _Stack()
POINT_ROWS = 24
Y, F, J = _work(4), _work(4), _work(16)  # the point being evaluated
Y0, F0, J0 = _work(4), _work(4), _work(16)  # the beginning of the current cell
Y1, F1, J1 = _work(4), _work(4), _work(16)  # its end
TIMING_ROWS = 8
T0, WIDTH, KNOT, PIECE = _work(), _work(), _work(), _work()  # the cell, and the announced interval that holds it
CUBIC = _work(4)  # the price there, in powers of t - KNOT
T, P, C, I, W, U = _work(), _work(), _work(), _work(), _work(3), _work()
E, SLOPE, OUTPUT = _work(), _work(), _work()
TRIAL, BOUNDS, MODEL = _work(2), _work(4), _work(4)  # the maximiser: (c, i); its bounds; `newton_step` there
SEARCH = _work(6)
BEQUEST = _work(6)  # the gradient and Hessian of φ
RESIDUAL, DEFECTS = _work(4), _work(8)
PROGRESS, EXTENSION, FLOOR = _work(), _work(), _work()
CHANGE, WEIGHT, SIZE, ALONG, TAKEN = _work(2), _work(4), _work(), _work(), _work()
LENGTH, BEFORE, ACCEPTED, STATE = _work(), _work(), _work(), _work()  # Newton's method
CELL, CELL_END, SHARE = _work(), _work(), _work()  # sampling
CONSTANTS = _work(0)  # ρ, the bounds, then as many rows as the economy has parameters, means and series

# What is kept for each node of a block's meshes.
_node = _Stack()
N_TIMING, N_Y, N_IMPORTANCE = _node(TIMING_ROWS), _node(4), _node()
N_PIECE = N_TIMING + PIECE - T0
N_BASE, N_DIRECTION, N_STEP = _node(4), _node(4), _node(4)
N_COSTATES = _node(6)  # the change of (q_a, q_k) here, as a matrix and a shift on that of (a, k)
N_ONWARD = _node(6)  # and likewise the change of (a, k) at the next node
N_INSIDE, N_PASSED = _node(), _node()
NODE = _node.size

# What an economy's compiled function can be asked to do.
CLOSED_FORM, STEP, FIELD, JACOBIAN, TERMINAL, UTILITY = range(6)

"""2 x 2 matrices as tuples. Unlike arrays, they stay in the processor's registers."""

from pp_eem.common.jit import inlined

Vector = tuple[float, float]
Matrix = tuple[float, float, float, float]
"""By rows: [[a[0], a[1]], [a[2], a[3]]]."""


@inlined
def inverse(a: Matrix) -> Matrix:
    """Return a^-1."""
    scale = 1 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * scale, -a[1] * scale, -a[2] * scale, a[0] * scale


@inlined
def transposed(a: Matrix) -> Matrix:
    """Return a^T."""
    return a[0], a[2], a[1], a[3]


@inlined
def product(a: Matrix, b: Matrix) -> Matrix:
    """Return a b."""
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@inlined
def times(a: Matrix, x: Vector) -> Vector:
    """Return a x."""
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@inlined
def less(y: Vector, a: Matrix, x: Vector) -> Vector:
    """Return y - a x."""
    taken = times(a, x)
    return y[0] - taken[0], y[1] - taken[1]


@inlined
def decomposed(a: Matrix) -> Matrix:
    """Return the LU factors, with reciprocals on the diagonal. Near a singular matrix, `inverse` loses too much."""
    factor = a[2] / a[0]
    return 1 / a[0], a[1], factor, 1 / (a[3] - factor * a[1])


@inlined
def solved(lu: Matrix, y: Vector) -> Vector:
    """Return the x for which a x = y, from `decomposed(a)`."""
    second = (y[1] - lu[2] * y[0]) * lu[3]
    return (y[0] - lu[1] * second) * lu[0], second

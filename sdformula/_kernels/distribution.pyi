from .._base.types import FloatArray, IntArray

def centered_steps(
    multipliers: FloatArray,
    unit: IntArray,
    jump: FloatArray,
    mass: FloatArray,
    arm: IntArray,
    centers: FloatArray,
    knot: IntArray,
    out: FloatArray,
) -> None: ...
def integrate(values: FloatArray, knots: FloatArray, order: int) -> None: ...
def positive_norms(
    values: FloatArray, sign: float, shift: FloatArray, measure: FloatArray, power: int
) -> FloatArray: ...
def integrate_conditional(
    fitted: FloatArray,
    knots: FloatArray,
    order: int,
    monotone: bool,
    where: IntArray,
    out: FloatArray,
) -> None: ...
def influence(
    conditional: FloatArray,
    points: FloatArray,
    curve: FloatArray,
    order: int,
    outcome: FloatArray,
    weight: FloatArray,
    loading: FloatArray,
    share: FloatArray,
) -> None: ...

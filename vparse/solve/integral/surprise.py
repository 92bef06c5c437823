"""-log(1 - exp(-x)) in single precision and plain arithmetic, which compiles to vector instructions."""

import numpy as np
from numpy import float32, int32

from vparse.parallel.compiled import kernel
from vparse.types import Array

_LN2 = float32(np.log(2))
_SQRT_HALF = int(float32(0.5**0.5).view(int32))
_EXPM1 = tuple(float32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1))
_ATANH = tuple(float32(2 / odd) for odd in (7, 5, 3, 1))


@kernel
def surprise(weight: Array, x: Array, more: Array) -> float:
    """Σ weight · -log(1 - exp(-(x + more))), each term good to a millionth of its weight or of itself."""
    total = float32(0)
    for i in range(len(more)):
        # exp(-x) = 2^-n (1 + expm1(r)), with r = n ln 2 - x within ±0.35
        value = min(x[i] + float32(more[i]), float32(30))
        n = int32(value * (float32(1) / _LN2) + float32(0.5))
        r = float32(n) * _LN2 - value
        series = ((((_EXPM1[0] * r + _EXPM1[1]) * r + _EXPM1[2]) * r + _EXPM1[3]) * r + _EXPM1[4]) * r
        series = (series + _EXPM1[5]) * r
        power = int32((127 - n) << 23).view(float32)
        chance = float32(-series if n == 0 else float32(1) - power * (float32(1) + series))
        # log(2^e m) = e ln 2 + 2 atanh((m - 1) / (m + 1)), with m within a factor √2 of 1
        bits = chance.view(int32)
        exponent = int32(int32(bits - _SQRT_HALF) >> 23)
        mantissa = int32(bits - (exponent << 23)).view(float32)
        s = (mantissa - float32(1)) / (mantissa + float32(1))
        square = s * s
        series = ((_ATANH[0] * square + _ATANH[1]) * square + _ATANH[2]) * square + _ATANH[3]
        total -= weight[i] * (float32(exponent) * _LN2 + series * s)
    return float(total)

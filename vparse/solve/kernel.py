"""The solver's loops are compiled as all others are."""

from vparse.compiled import kernel as kernel
from vparse.compiled import subkernel as subkernel

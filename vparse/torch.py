"""The relaxation as a differentiable function of PyTorch tensors. It needs the extra `vparse[torch]`."""

from functools import cache
from typing import TYPE_CHECKING, Any

from vparse.errors import InputError
from vparse.solve import Problem

if TYPE_CHECKING:
    from torch import Tensor


def solve(
    problem: Problem, cost: "Tensor", *, weight: "Tensor | None" = None, foreground: "Tensor | None" = None
) -> "Tensor":
    """Solve a problem's relaxation with tensors in the place of its arrays, so that gradients reach them.

    Parameters
    ----------
    problem : Problem
        It gives all else. A penalty such as `cp.sum_squares(z)` makes sure that z has a gradient.
    cost : Tensor, shape (H, K)
        In the place of `problem.cost`.
    weight, foreground : Tensor of shape (P,), optional
        In the place of the pixels' own.

    Returns
    -------
    Tensor, shape (H, K)
        The optimal z, of the type and on the device of `cost`. It can be differentiated once.

    Raises
    ------
    SolverError
        As `Problem.solve` does; and in the backward pass as `Solution.backward` does.
    InputError
        If a tensor has another shape than the array that it replaces, or holds no floats.
    ImportError
        Without PyTorch.
    """
    given = {"cost": cost, "weight": weight, "foreground": foreground}
    tensors = {name: tensor for name, tensor in given.items() if tensor is not None}
    return _function().apply(problem, [*tensors], *tensors.values())


@cache
def _function() -> Any:
    try:
        import torch
    except ImportError as error:
        raise ImportError("vparse.torch needs PyTorch; run `pip install torch`") from error

    class Relaxation(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, problem: Problem, names: list[str], *tensors: "Tensor") -> "Tensor":
            for name, tensor in zip(names, tensors, strict=True):
                shape = problem.cost.shape if name == "cost" else problem.foreground.shape
                if not (torch.is_tensor(tensor) and tensor.is_floating_point() and tensor.shape == shape):
                    raise InputError(f"{name} must be a tensor of floats, of the problem's shape {shape}")
            arrays = (tensor.detach().cpu().double().numpy() for tensor in tensors)
            context.solution = problem._replace(**dict(zip(names, arrays, strict=True))).solve()
            context.names, context.like = names, [(tensor.device, tensor.dtype) for tensor in tensors]
            return torch.tensor(context.solution.precise).to(*context.like[0])

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, dz: "Tensor") -> tuple[Any, ...]:
            gradient = context.solution.backward(dz.cpu().double().numpy())
            pairs = zip(context.names, context.like, strict=True)
            return None, None, *(torch.tensor(getattr(gradient, name)).to(*like) for name, like in pairs)

    return Relaxation

"""The network's operations in PyTorch, and its optimiser."""

from collections import defaultdict

import torch
from torch import Tensor
from torch.nn import functional

HAS_BFLOAT16 = bool(torch.cpu._is_avx512_bf16_supported())  # which halves the time of a step
_FLOAT32_LAYERS = ("head.", "summary.in")  # the outputs and the global state need the precision
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # the coefficients of Jordan et al. (2024)


class TorchBackend:
    """A `Backend` that creates each parameter when the forward pass first asks for it."""

    def __init__(self) -> None:
        self.weights: dict[str, Tensor] = {}

    def parameter(self, name: str, shape: tuple[int, ...], sd: float = 0.3) -> Tensor:
        if name not in self.weights:
            self.weights[name] = (sd * torch.randn(shape)).requires_grad_()
        return self.weights[name]

    def dense(self, name: str, x: Tensor, width: int) -> Tensor:
        # Small output layers start each residual block near the identity.
        gain = 0.1 if name.endswith(".out") or name.startswith("head.") else 0.7
        matrix = self.parameter(f"{name}.matrix", (width, x.shape[-1]), gain / x.shape[-1] ** 0.5)
        bias = self.parameter(f"{name}.bias", (width,), 0.0)
        if HAS_BFLOAT16 and not name.startswith(_FLOAT32_LAYERS):
            return functional.linear(x.bfloat16(), matrix.bfloat16(), bias.bfloat16())
        return functional.linear(x.float(), matrix, bias)

    def relu(self, x: Tensor) -> Tensor:
        return torch.relu(x)

    def softplus(self, x: Tensor) -> Tensor:
        return functional.softplus(x)

    def softmax(self, x: Tensor, axis: int) -> Tensor:
        return torch.softmax(x, axis)

    def normalise(self, x: Tensor) -> Tensor:
        return functional.layer_norm(x, x.shape[-1:])

    def concatenate(self, parts: list[Tensor], axis: int) -> Tensor:
        return torch.cat(parts, axis)

    def with_neighbours(self, x: Tensor, distance: int) -> Tensor:
        joined: Tensor = _Neighbours.apply(x, distance)  # type: ignore[no-untyped-call]
        return joined


class _Neighbours(torch.autograd.Function):
    """Padding and slicing would allocate and clear three whole gradients."""

    @staticmethod
    def forward(ctx: torch.autograd.Function, x: Tensor, distance: int) -> Tensor:
        ctx.distance = distance  # type: ignore[attr-defined]
        padded = functional.pad(x, (0, 0, distance, distance))
        return torch.cat([padded[:, : -2 * distance], x, padded[:, 2 * distance :]], 2)

    @staticmethod
    def backward(ctx: torch.autograd.Function, gradient: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        distance = ctx.distance  # type: ignore[attr-defined]
        before, own, after = gradient.chunk(3, 2)
        total = own.clone()
        total[:, :-distance] += before[:, distance:]
        total[:, distance:] += after[:, :-distance]
        return total, None


class Muon:
    """Momentum with orthogonalised updates for the hidden matrices, and AdamW for the rest.

    PyTorch's own Muon always works in bfloat16, which many processors emulate slowly.
    """

    def __init__(self, weights: dict[str, Tensor], decay: float) -> None:
        self._groups: dict[torch.Size, list[Tensor]] = defaultdict(list)
        others = []
        for name, weight in weights.items():
            is_hidden = name.endswith(".matrix") and not name.startswith("head.")
            (self._groups[weight.shape] if is_hidden else others).append(weight)
        self.momenta = [torch.zeros(len(group), *shape) for shape, group in self._groups.items()]
        self.adam = torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0.0, fused=True)
        self._decay = decay

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Update the weights from their gradients."""
        self.adam.param_groups[0]["lr"] = rate / 2
        self.adam.step()
        for (shape, group), momentum in zip(self._groups.items(), self.momenta, strict=True):
            gradients = torch.stack([weight.grad for weight in group if weight.grad is not None])
            momentum.lerp_(gradients, 0.05)
            updates = _orthogonalised(gradients.lerp_(momentum, 0.95))
            for weight, update in zip(group, updates, strict=True):
                weight.mul_(1 - rate * self._decay)
                weight.sub_(update, alpha=0.2 * rate * max(shape) ** 0.5)


def _orthogonalised(matrices: Tensor) -> Tensor:
    is_tall = matrices.shape[1] > matrices.shape[2]
    x = matrices.mT if is_tall else matrices
    x = x / (x.norm(dim=(1, 2), keepdim=True) + 1e-12)
    x = x.bfloat16() if HAS_BFLOAT16 else x
    a, b, c = _NEWTON_SCHULZ
    for _ in range(4):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return (x.mT if is_tall else x).float()

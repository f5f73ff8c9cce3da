"""Lengthen kernels that are known to be zero after their last lag."""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from .kernels import ByLevel, KernelArrays, LagSurface, MeanFamily, Waveform

Kernel = TypeVar("Kernel", bound=KernelArrays)


def with_zeros(kernels: list[Kernel]) -> list[Kernel]:
    """Continue each kernel with zeros to the length of the longest."""
    sizes = [len(kernel.at(*kernel.sample_points(1)[0]).times) for kernel in kernels]
    return [
        cast(Kernel, _padded(kernel, max(sizes) - size))
        for kernel, size in zip(kernels, sizes, strict=True)
    ]


def _padded(kernel: KernelArrays, n_more: int) -> KernelArrays:
    match kernel:
        case _ if not n_more:
            return kernel
        case Waveform():
            return replace(kernel, data=np.pad(kernel.data, ((0, 0), (0, n_more))))
        case LagSurface() if kernel.functions is not None:
            functions = np.pad(kernel.functions, ((0, 0), (0, n_more), (0, 0)))
            return replace(kernel, functions=functions)
        case ByLevel():
            parts: list = [_padded(part, n_more) for part in kernel.parts]
            return replace(kernel, parts=parts)
        case MeanFamily():
            members: list = [_padded(member, n_more) for member in kernel.members]
            return replace(kernel, members=members)
    return kernel

"""The network that judges a frame: a small U-Net that works at half size and below."""

import warnings
from itertools import pairwise
from pathlib import Path

import torch
from torch import nn

# Channels at a half, a quarter, an eighth and a sixteenth of the size. OpenCV is as slow with 24
# as with 32, so all are multiples of 16.
WIDTHS = (16, 32, 32, 48)


def _layer(before: int, after: int, side: int = 3, stride: int = 1) -> nn.Module:
    convolution = nn.Conv2d(before, after, side, stride, (side - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU())


class Network(nn.Module):
    """Its output is at half size, with a channel for each of a cell's 4 pixels."""

    def __init__(self, planes: int):
        super().__init__()
        first = nn.Sequential(_layer(planes, WIDTHS[0], 2, 2), _layer(WIDTHS[0], WIDTHS[0]))
        steps = list(pairwise(WIDTHS))
        later = [nn.Sequential(_layer(a, b, stride=2), _layer(b, b)) for a, b in steps]
        self.down = nn.ModuleList([first, *later])
        self.bottom = _layer(WIDTHS[-1], WIDTHS[-1])
        self.narrow = nn.ModuleList(_layer(b, a, 1) for a, b in reversed(steps))
        self.up = nn.ModuleList(_layer(a, a) for a, _ in reversed(steps))
        self.head = nn.Conv2d(WIDTHS[0], 4, 1)
        nn.init.constant_(self.head.bias, -3)  # most pixels are background

    def forward(self, planes: torch.Tensor) -> torch.Tensor:
        levels = []
        for stage in self.down:
            planes = stage(planes)
            levels.append(planes)
        planes = levels.pop() + self.bottom(planes)
        for narrow, stage in zip(self.narrow, self.up, strict=True):
            enlarged = nn.functional.interpolate(narrow(planes), scale_factor=2)
            planes = stage(levels.pop() + enlarged)
        return self.head(planes)


def export(network: Network, planes: int, path: Path) -> None:
    """Write it as ONNX, for pictures of any size that 16 divides."""
    axes = {name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in ("planes", "odds")}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network,
            (torch.zeros(1, planes, 64, 64),),
            str(path),
            input_names=["planes"],
            output_names=["odds"],
            dynamic_axes=axes,
            opset_version=11,
            dynamo=False,
        )

"""The network: a small U-Net that scores each cell, and says what size it would have found."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from hemap_estimation.colour.prediction import STRIDE

POD = 0.9
"""The probability of detection, in one image, at the size that the network gives as cleared."""
_GREY = 90
_BLACK = 8
"""Added to each byte, so that the noise of black does not become a colour."""
_OPPONENT = (0.3, 0.5, 0.2), (1.5, -1.5, 0), (0, -1.5, 1.5)
"""From log RGB to brightness and two hues."""


def _block(inputs: int, outputs: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, dilation, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def _logs(pixels: Tensor) -> Tensor:
    return torch.log(pixels + _BLACK) - math.log(_GREY)


def _doubled(features: Tensor) -> Tensor:
    return functional.interpolate(features, scale_factor=2.0)


def _local_mean(cells: Tensor) -> Tensor:
    coarse = functional.avg_pool2d(
        functional.avg_pool2d(cells, 4), 5, 1, 2, count_include_pad=False
    )
    return functional.interpolate(coarse, scale_factor=4.0, mode="bilinear")


class UNet(nn.Module):
    """Its inputs and outputs are those of `hemap_estimation/colour/network.py`."""

    opponent: Tensor
    calibration: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("opponent", torch.tensor(_OPPONENT))
        self.register_buffer("calibration", torch.tensor([1.0, 0.0]))
        self.edges = nn.Parameter(0.5 * torch.randn(32, 3, 4, 4))
        self.detail, self.context = _block(32, 32, 2), _block(16, 32)
        self.quarter = _block(32, 32)
        self.eighth = nn.Sequential(_block(32, 64, 2), _block(64, 64))
        self.down, self.sixteenth = _block(64, 96, 2), _block(96, 96, dilation=2)
        self.narrow = nn.Conv2d(96, 64, 1)
        self.up_eighth, self.up_quarter = _block(64, 32), _block(32, 16)
        self.score = nn.Conv2d(16, 1, 1)
        self.pod = nn.Sequential(_block(96 + 16, 32, 2), _block(32, 32), nn.Conv2d(32, 2, 1))
        nn.init.constant_(self.score.bias, -4)

    def forward(self, image: Tensor, geometry: Tensor, baseline: Tensor) -> tuple[Tensor, Tensor]:
        logits, features = self.detect(image, geometry, baseline)
        log_a50, spread = self.pod_curve(features, geometry)
        clearance = torch.exp(log_a50 + math.log(POD / (1 - POD)) * spread)
        return self.calibration[0] * logits + self.calibration[1], clearance

    def detect(
        self, image: Tensor, geometry: Tensor, baseline: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        """Logits (B, 1, h, w) before calibration, and the features for `pod_curve`."""
        logs = _logs(image)
        with torch.autocast("cpu", enabled=False):
            context = self._context(logs, geometry, baseline)
        # Kernels that sum to zero are blind to exposure and white balance.
        kernels = self.edges - self.edges.mean(dim=(2, 3), keepdim=True)
        kernels = torch.einsum("ocij,cd->odij", kernels, self.opponent)
        padded = functional.pad(logs, (1, 1, 1, 1), mode="replicate")
        kernels = kernels.permute(0, 2, 3, 1).contiguous().permute(0, 3, 1, 2)
        edges = functional.conv2d(padded, kernels, stride=2).relu_()
        quarter = self.quarter(self.detail(edges) + self.context(context))
        eighth = self.eighth(quarter)
        sixteenth = self.down(eighth)
        wide = self.up_eighth(eighth + _doubled(self.narrow(sixteenth + self.sixteenth(sixteenth))))
        logits = self.score(self.up_quarter(quarter + _doubled(wide)))
        return logits.float(), [eighth, wide, context]

    def pod_curve(self, features: list[Tensor], geometry: Tensor) -> tuple[Tensor, Tensor]:
        """The logistic curve (B, 1, h, w) of detection over log width: its middle and its scale."""
        eighth, wide, context = features
        curve = self.pod(torch.cat([eighth, wide, functional.avg_pool2d(context.abs(), 2)], dim=1))
        middle, spread = functional.interpolate(curve, scale_factor=4.0, mode="bilinear").split(
            1, 1
        )
        pixel = geometry[:, :1].clamp(min=0.1) / 1000 / geometry[:, 1:2].clamp(min=0.05).sqrt()
        return middle + torch.log(4 * pixel), functional.softplus(spread) / 2 + 0.05

    def _context(self, logs: Tensor, geometry: Tensor, baseline: Tensor) -> Tensor:
        """For each cell (B, 16, h, w): its tone, what the model predicts, and what has changed."""
        opponent, seen = self.opponent[..., None, None], baseline[:, 3:]
        tones = functional.conv2d(functional.avg_pool2d(logs, STRIDE), opponent)
        change = (tones - functional.conv2d(_logs(baseline[:, :3]), opponent)) * seen
        plate, light, share = _local_mean(torch.cat([tones, change, seen], dim=1)).split(3, dim=1)
        change = 4 * (change - light / (share + 1e-3)) * seen
        pixel, cosine, upward, blur = geometry.split(1, dim=1)
        model = [torch.log(pixel + 0.1), 2 * cosine - 1, upward, torch.log(blur + 1) - 1]
        own = [3 * (tones - plate), plate[:, :1], 2 * plate[:, 1:]]
        layers = [*own, *model, change, change.abs().sum(1, True), seen, 1 - seen]
        # Joined this way, the channels are last in memory, which trains twice as fast.
        return torch.cat([layer.permute(0, 2, 3, 1) for layer in layers], dim=3).permute(0, 3, 1, 2)

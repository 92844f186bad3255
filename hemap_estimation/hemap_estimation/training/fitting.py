"""The three stages of training: the scores, their calibration, and the curve of detection."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, softplus

from hemap_estimation.training.samples import Sample, Sampler
from hemap_estimation.training.unet import UNet

Progress = Callable[[], object]
"""Is called after each step."""

_FRESH, _MINED = 16, 16
"""Samples in a batch that are new, and that come again because their loss was high."""
_MEMORY = 4000
_LEARNING_RATE = 3e-3
_FALSE_ALARM = 1.5
"""The weight of an image's worst bare cell, beside an object's best. Most of a tank is bare."""
_WORST_MISS = 4.0
"""The loss beyond which a miss counts less: some objects cannot be seen."""
_BFLOAT16 = torch.ops.mkldnn._is_mkldnn_bf16_supported()


def fit_scores(
    network: UNet, sampler: Sampler, steps: int, progress: Progress, gently: bool = False
) -> None:
    """Train the scores, with hard example mining; `gently` if the network is trained already."""
    descend = _descent(network, steps, gently)
    memory: deque[tuple[Sample, float]] = deque(maxlen=_MEMORY)
    rng = np.random.default_rng(steps)
    network.train()
    for _ in range(steps):
        samples = [sampler.draw() for _ in range(_FRESH)]
        if memory:
            weights = np.array([loss for _, loss in memory])
            chosen = rng.choice(len(memory), _MINED, p=weights / weights.sum())
            samples += [_turned(memory[k][0], rng) for k in chosen]
        batch = _batch(samples)
        with torch.autocast("cpu", enabled=_BFLOAT16):
            logits = network.detect(*batch[:3])[0]
        losses = _losses(logits, batch)
        descend(losses.mean())
        fresh = losses[:_FRESH].detach()
        memory.extend(zip(samples, (fresh.clamp(max=3) + 0.2).tolist(), strict=False))
        progress()
    network.eval()


@torch.no_grad()
def _sampled_peaks(network: UNet, sampler: Sampler, batches: int) -> tuple[Tensor, Tensor]:
    """The highest logit of each visible object, and that of each image's bare plate."""
    found, false = [], []
    for _ in range(batches):
        batch = _batch([sampler.draw() for _ in range(_FRESH + _MINED)])
        best, worst = _peaks(network.detect(*batch[:3])[0], batch)
        found.append(best[batch.visible])
        false.append(worst[batch.bare.flatten(1).any(dim=1)])
    return torch.cat(found), torch.cat(false)


def calibrate(network: UNet, sampler: Sampler, batches: int) -> None:
    """Make the scores log-likelihood ratios of an object over bare plate, by Platt scaling."""
    found, false = (own.double().numpy() for own in _sampled_peaks(network, sampler, batches))

    def loss(line: Sequence[float]) -> float:
        missed = np.logaddexp(0, -np.polyval(line, found))
        return missed.mean() + np.logaddexp(0, np.polyval(line, false)).mean()

    network.calibration[:] = torch.tensor(minimize(loss, [1, 0]).x)


def fit_pod(
    network: UNet,
    sampler: Sampler,
    steps: int,
    threshold: float,
    progress: Progress,
    gently: bool = False,
) -> None:
    """Learn, from bare plate, whether an object laid there gets a calibrated `threshold`."""
    descend = _descent(network.pod, steps, gently)
    network.pod.train()
    for _ in range(steps):
        twins: list[list[Sample]] = []
        while len(twins) < _FRESH:
            pair = sampler.draw_twins()
            twins += [pair] * bool(pair[0].widths.any())
        planted, clean = (_batch(own) for own in zip(*twins, strict=True))
        with torch.no_grad(), torch.autocast("cpu", enabled=_BFLOAT16):
            best = _peaks(network.detect(*planted[:3])[0], planted)[0]
            features = network.detect(*clean[:3])[1]
        found = network.calibration[0] * best + network.calibration[1] > threshold
        cells, used = planted.objects.float(), planted.widths > 0
        middle, spread = (
            (layer * cells).sum(dim=(2, 3))[used] / cells.sum(dim=(2, 3))[used]
            for layer in network.pod_curve(features, clean.geometry)
        )
        odds = (planted.widths[used].log() - middle) / spread
        loss = binary_cross_entropy_with_logits(odds, found[used].float(), reduction="sum") / _FRESH
        descend(loss)
        progress()
    network.eval()


def _descent(module: torch.nn.Module, steps: int, gently: bool) -> Callable[[Tensor], None]:
    """A function that takes one of `steps` down a loss: by Muon for kernels, and else by Adam."""
    rate = _LEARNING_RATE / (8 if gently else 1)
    kernels = [p for p in module.parameters() if p.ndim == 4 and len(p) > 2]
    others = [p for p in module.parameters() if p.ndim < 4 or len(p) <= 2]
    # Muon takes only matrices, so it is given flat views of the kernels' memory.
    module.to(memory_format=torch.channels_last)
    matrices = [kernel.detach().permute(0, 2, 3, 1).flatten(1) for kernel in kernels]
    optimisers = (
        torch.optim.Muon(matrices, rate, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, rate),
    )
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(own, lambda k: min((k + 1) / 50, 1.01 - k / steps))
        for own in optimisers
    ]

    def descend(loss: Tensor) -> None:
        module.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(module.parameters(), 5.0)
        for matrix, kernel in zip(matrices, kernels, strict=True):
            matrix.grad = (
                None if kernel.grad is None else kernel.grad.permute(0, 2, 3, 1).flatten(1)
            )
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            schedule.step()

    return descend


def _batch(samples: Sequence[Sample]) -> Any:
    """A `Sample` of tensors, with the channels of its images first."""
    stacked = [torch.from_numpy(np.stack(field)) for field in zip(*samples, strict=True)]
    return Sample(*(t.float().permute(0, 3, 1, 2) for t in stacked[:3]), *stacked[3:])


def _turned(sample: Sample, rng: np.random.Generator) -> Sample:
    """Mirrored, and now and then upside down, so that it is not learned by heart."""
    flip = np.s_[:: rng.choice([1, 1, -1]), ::-1]
    images = (layer[flip] for layer in sample[:3])
    return Sample._make([*images, sample.objects[(..., *flip)], *sample[4:6], sample.bare[flip]])


def _peaks(logits: Tensor, batch: Any) -> tuple[Tensor, Tensor]:
    """The highest logit of each object (B, K), and of each image's bare plate (B,)."""
    best = logits.masked_fill(~batch.objects, -30).amax(dim=(2, 3))
    return best, logits[:, 0].masked_fill(~batch.bare, -30).amax(dim=(1, 2))


def _losses(logits: Tensor, batch: Any) -> Tensor:
    """For each sample (B,). The peaks decide what is found; the cells give its outline."""
    best, worst = _peaks(logits, batch)
    outlines = (softplus(-logits) * batch.objects).sum(dim=(2, 3))
    missed = softplus(-best) + 0.7 * outlines / batch.objects.sum(dim=(2, 3)).clamp(min=1)
    missed = _WORST_MISS * torch.log1p(missed / _WORST_MISS) * batch.visible
    false = (softplus(logits[:, 0]) * batch.bare).sum(dim=(1, 2))
    return 0.5 * missed.sum(dim=1) + _FALSE_ALARM * softplus(worst) + 3 * torch.log1p(false / 40)

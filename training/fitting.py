"""Fit the network's weights to generated lessons."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch.nn import functional

from training.examples import Lesson, example
from training.network import Network
from training.textures import Random

WINDOWS = ((32, 32), (48, 48), (64, 80), (96, 64), (96, 96), (128, 128))  # as bgsub cuts them
BATCH_PIXELS = 110_000
KERNEL_RATE = 0.01  # the learning rate of the convolutions
OTHER_RATE = 0.004  # that of the head and the normalisations
WARM_UP_STEPS = 50
DECAY = 0.02  # of the convolutions' weights
DICE_WEIGHT = 0.3
REPEAT_DELAY = 16  # new batches that come before one is shown again

Batch = tuple[torch.Tensor, torch.Tensor]  # planes and answers


def fit(
    network: Network,
    lessons: Sequence[Lesson],
    steps: int,
    random: Random,
    report: Callable[[int, float], None],
) -> None:
    network.train().to(memory_format=torch.channels_last)
    kernels = [one for one in network.parameters() if one.ndim == 4]
    kernels = [one for one in kernels if one is not network.head.weight]
    others = [one for one in network.parameters() if all(one is not kernel for kernel in kernels)]
    momenta = [torch.zeros_like(kernel) for kernel in kernels]
    adam = torch.optim.AdamW(others, weight_decay=0)
    for step, (planes, answers) in zip(range(steps), _batches(random, lessons), strict=False):
        # The rates rise, hold, and then fall to nothing.
        pace = min((step + 1) / WARM_UP_STEPS, 1, 1.4 * (1 - step / steps))
        loss = _loss(functional.pixel_shuffle(network(planes), 2), answers)
        network.zero_grad()
        loss.backward()
        adam.param_groups[0]["lr"] = pace * OTHER_RATE
        adam.step()
        for kernel, momentum in zip(kernels, momenta, strict=True):
            _orthogonal_step(kernel, momentum, pace * KERNEL_RATE)
        report(step, loss.item())
    network.eval()


def _batches(random: Random, lessons: Sequence[Lesson]) -> Iterator[Batch]:
    """Making one takes as long as learning from it, so each comes again later, mirrored."""
    shown: deque[Batch] = deque()
    while True:
        shown.append(_batch(random, lessons))
        yield shown[-1]
        if len(shown) > REPEAT_DELAY:
            planes, answers = shown.popleft()
            yield planes.flip(-1), answers.flip(-1)


def _batch(random: Random, lessons: Sequence[Lesson]) -> Batch:
    size = WINDOWS[random.integers(len(WINDOWS))]
    chosen = random.integers(len(lessons), size=round(BATCH_PIXELS / np.prod(size)))
    planes, answers = zip(*(example(random, lessons[at], size) for at in chosen), strict=True)
    inputs = torch.from_numpy(np.stack(planes)).contiguous(memory_format=torch.channels_last)
    return inputs, torch.from_numpy(np.stack(answers))


def _loss(odds: torch.Tensor, answers: torch.Tensor) -> torch.Tensor:
    """Cross-entropy and Dice loss by window, so that small things count as large ones do."""
    entropy = functional.binary_cross_entropy_with_logits(odds, answers, reduction="none")
    found = odds[:, 0].sigmoid()
    true = answers[:, 0]
    at_stake = (found.detach() + true).sum((1, 2)) + 20
    balanced = entropy.sum((1, 2, 3)) / (at_stake * true[0].numel()).sqrt()
    overlap = (2 * (found * true).sum((1, 2)) + 3) / ((found + true).sum((1, 2)) + 3)
    return balanced.mean() + DICE_WEIGHT * (1 - overlap.mean())


@torch.no_grad()
def _orthogonal_step(kernel: torch.Tensor, momentum: torch.Tensor, rate: float) -> None:
    """Go equally far along each singular vector of the gradient, as the Muon optimiser does."""
    momentum.lerp_(kernel.grad, 0.07)
    direction = kernel.grad.lerp(momentum, 0.93).reshape(len(kernel), -1)
    values, vectors = torch.linalg.eigh(direction @ direction.T)
    sizes = (values.clamp(min=0) + 1e-5 * values[-1] + 1e-30).sqrt()
    whitened = (vectors / sizes) @ vectors.T @ direction
    kernel.mul_(1 - rate * DECAY).sub_(rate * whitened.reshape(kernel.shape))

"""Fits the networks by least squares, with Adam and decoupled weight decay."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from controller.models.chain import Floats
from controller.models.correction import KNOTS, Layers, activations
from controller.models.features import INPUTS

_NETWORKS = 2
_WIDTHS = (INPUTS, 64, 64, KNOTS)
_BATCH = 512
_DECAY = 2.0
_WARM_UP_STEPS = 10
_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99


def untrained(random: np.random.Generator) -> Layers:
    """Networks that say zero, whatever they are told."""
    layers = [np.zeros((_NETWORKS, ins + 1, outs), np.float32) for ins, outs in pairwise(_WIDTHS)]
    for layer in layers[:-1]:
        weights = layer[:, :-1]
        weights[:] = random.normal(0, (2 / weights.shape[1]) ** 0.5, weights.shape)
    return tuple(layers)


def descend(
    start: Layers,
    inputs: Floats,
    targets: Floats,
    steps: int,
    rate: float,
    random: np.random.Generator,
    on_step: Callable[[int], None],
) -> Layers:
    """Each network draws its own batches. The rate falls in a straight line to zero."""
    layers = tuple(layer.copy() for layer in start)
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step in range(1, steps + 1):
        batch = random.integers(len(inputs), size=(len(layers[0]), _BATCH))
        slopes = gradients(layers, inputs.take(batch, axis=0), targets.take(batch, axis=0))
        size = rate * min(step / _WARM_UP_STEPS, 1) * (1 - (step - 1) / steps)
        for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
            mean += (1 - _MOMENTUM) * (slope - mean)
            square += (1 - _SQUARES_MOMENTUM) * (slope * slope - square)
            spread = np.sqrt(square / (1 - _SQUARES_MOMENTUM**step)) + 1e-8
            layer[:, :-1] *= 1 - size * _DECAY
            layer -= size / (1 - _MOMENTUM**step) * mean / spread
        on_step(step)
    return layers


def gradients(layers: Layers, inputs: Floats, targets: Floats) -> list[Floats]:
    """Of half the squared error of a mean row. Batches are by network, row and column."""
    *signals, outputs = activations(layers, inputs)
    error = (outputs - targets) / targets.shape[1]
    ones = np.ones((1, targets.shape[1]), error.dtype)
    slopes: list[Floats] = []
    for layer, signal in zip(layers[::-1], signals[::-1], strict=True):
        slopes.insert(0, np.concatenate([signal.mT @ error, ones @ error], axis=1))
        if signal is not inputs:
            error = error @ layer[:, :-1].mT
            error *= signal > 0
    return slopes

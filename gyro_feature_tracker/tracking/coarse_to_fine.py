"""Following each feature down the pyramid."""

import math

import numpy as np

from ..arrays import Floats, Floats32, Image, Ints
from ..compiled import kernel
from .matching import fuse, match, new_workspace
from .patches import SIDE, blend, overlap, sample, visible, warp
from .symmetric import inverse, plus, squared_length
from .lanes import load, store

LEVELS = 4
FEATURE = np.dtype([("templates", "f4", (4, SIDE, SIDE)), ("seen_at", "f8", 2), ("velocity", "f8", (4, 2)), ("noise", "f8")], align=True)


@kernel
def follow_features(earlier, atlas, places, features, points, predicted, warps, gain, spreads, found, covariances, stats, P):
    work, patch, template = new_workspace(), np.zeros((SIDE, SIDE), np.float32), np.zeros((SIDE, SIDE), np.float32)
    for i in range(len(points)):
        feature = features[i]
        at = predicted[i, 0], predicted[i, 1]
        covariance = 0.0, 0.0, 0.0
        local = warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1]
        fresh = 1.0 if feature.noise == 0 else max(feature.noise / (1 + feature.noise), P[13])
        noise = fresh * fresh + (1 - fresh) ** 2 * feature.noise
        for level in range(LEVELS - 1, -1, -1):
            place, size = (places[level, 0], places[level, 1], places[level, 2]), float(1 << level)
            sample(earlier, place, points[i, 0] / size, points[i, 1] / size, patch)
            seen = visible(place, points[i, 0] / size, points[i, 1] / size)
            remembered = level < P[14]
            if remembered and fresh < 1:
                blend(feature.templates[level], visible(place, feature.seen_at[0] / size, feature.seen_at[1] / size), 1 - fresh, patch)
            warp(patch, local, gain, template)
            centre = (at[0] + feature.velocity[level, 0]) / size, (at[1] + feature.velocity[level, 1]) / size
            prior = inverse(plus(((spreads[level] / size) ** 2, 0.0, (spreads[level] / size) ** 2), P[17] / size**2, covariance))
            box = overlap(seen, visible(place, centre[0], centre[1]))
            m = match(template, box, noise / (1 + noise) if remembered else 0.5, atlas, place, centre, prior, P[7] if level else P[8], work, P)
            position, posterior, weight = fuse(m, centre, prior, P)
            for k in range(2):
                feature.velocity[level, k] = P[16] * feature.velocity[level, k] + P[15] * (position[k] - centre[k]) * size
            stats[i, level, 0], stats[i, level, 1], stats[i, level, 2], stats[i, level, 3] = m.variance, m.template_variance, m.image_variance, m.correlation
            stats[i, level, 4] = ((position[0] - centre[0]) ** 2 + (position[1] - centre[1]) ** 2) * size**2
            at, covariance = (position[0] * size, position[1] * size), plus((0.0, 0.0, 0.0), size * size, posterior)
            stats[i, level, 5] = covariance[0] + covariance[2]
            if remembered:
                memory = feature.templates[level]
                for row in range(SIDE):
                    store(memory, row, 0, load(template, row, 0) + m.brightening)
        feature.noise = noise
        feature.seen_at[0], feature.seen_at[1] = points[i, 0], points[i, 1]
        found[i, 0], found[i, 1] = at
        covariances[i, 0, 0], covariances[i, 0, 1], covariances[i, 1, 1] = covariance
        covariances[i, 1, 0] = covariance[1]


@kernel
def probe(earlier, atlas, place, size, points, predicted, warps, P):
    work, patch, template = new_workspace(), np.zeros((SIDE, SIDE), np.float32), np.zeros((SIDE, SIDE), np.float32)
    out = np.zeros((len(points), 9))
    for i in range(len(points)):
        x, y, centre = points[i, 0] / size, points[i, 1] / size, (predicted[i, 0] / size, predicted[i, 1] / size)
        sample(earlier, place, x, y, patch)
        warp(patch, (warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1]), 1.0, template)
        box = overlap(visible(place, x, y), visible(place, centre[0], centre[1]))
        prior = 0.1, 0.0, 0.1
        m = match(template, box, 0.5, atlas, place, centre, prior, 0.1, work, P)
        position, _, _ = fuse(m, centre, prior, P)
        out[i, 0], out[i, 1] = (position[0] - centre[0]) * size, (position[1] - centre[1]) * size
        out[i, 2], out[i, 3], out[i, 4] = plus((0.0, 0.0, 0.0), 1 / size**2, m.information)
        out[i, 5], out[i, 6], out[i, 7] = m.correlation, m.template_variance, m.image_variance
        out[i, 8] = max(box[1] - box[0], 0) * max(box[3] - box[2], 0) / SIDE**2
    return out

"""The model of docs/method.md by plain quadrature and Gibbs sampling, with its own copy of the numbers."""

from functools import cache
from itertools import product

import numpy as np
from scipy.stats import norm

NUMBERS = {
    "RATES": np.linspace(0.1, 8**0.25, 72) ** 4,
    "SPREADS": [0.1, 0.19, 0.32, 0.55],
    "SPREAD_CHANCES": [0.25, 0.35, 0.3, 0.1],
    "NARROWING": 0.75,
    "MIXES": [0.4, 1, 3],
    "MIX_CHANCES": [0.35, 0.5, 0.15],
    "PATH_WEIGHT": 0.3,
    "PATH_POWER": 0.3,
    "NO_PATHS": 0.005,
    "ROUGHNESS": [0.02, 0.15],
    "ROUGH_CHANCES": [0.01, 0.002],
    "SIZE_CHANCES": [0.02, 0.05, 0.13, 0.35, 0.33, 0.12],
    "SMALLEST_SIZE": 0.012,
    "SMALLEST_IN_STDS": 0.7,
    "SIZE_GROWTH": 0.25,
    "WIDEST": 1.2,
    "OVERSHOOT": 0.05,
    "OUT_OF_RANGE": 1e-3,
    "KIN_WIDTH": 0.2,
    "SCATTERS": [0.04, 0.08, 0.16, 0.32, 0.64, 1.28],
    "SCATTER_CHANCES": [0.1, 0.2, 0.35, 0.3, 0.05, 0.001],
    "TYPICAL_RATE": 0.6,
    "STRAY": 0.2,
    "SIZE_STRAY": 0.15,
    "SIZE_WEIGHT": 9,
    "SIZE_FLOOR": 0.1,
}
N = {name: np.asarray(number, dtype=float) for name, number in NUMBERS.items()}
FIELD_WIDTH = np.sqrt(1.2**2 + 0.5**2 + 0.15**2)  # of a pub whose rates nothing predicts
SHAPES = [(s, b, 0) for s, b in product(N["SPREADS"], N["MIXES"])]
SHAPES += [(np.median(N["SPREADS"]), 1, rho) for rho in N["ROUGHNESS"]]


def normalised(chances):
    return chances / chances.sum(-1, keepdims=True)


def neighbours(count, stray):
    return normalised(np.array([[stray ** abs(i - j) for j in range(count)] for i in range(count)]))


def shape_laws():
    """The chances of a pub's shape, and of a term's given that."""
    chances = np.r_[np.outer(N["SPREAD_CHANCES"], N["MIX_CHANCES"]).ravel(), N["ROUGH_CHANCES"]]
    smooth = np.kron(neighbours(4, N["STRAY"]), neighbours(3, N["STRAY"]))
    rows = [np.r_[row, N["ROUGH_CHANCES"]] for row in smooth]
    rows += [chances + np.r_[np.zeros(12), own + N["ROUGH_CHANCES"]] for own in np.eye(2)]
    return normalised(chances), normalised(np.array(rows))


def rate_law(centre, width):
    """The chances of the grid's rates under a log-normal, which is never narrower than half a step."""
    logs = np.log(N["RATES"])
    steps = np.gradient(logs)
    return normalised(steps * norm.pdf(logs, centre, max(width, np.interp(centre, logs, steps) / 2)) + 1e-300)


@cache
def moments(factors):
    """g and C for each shape and rate, by summing over path rates."""
    k, decays, covariances = np.array(factors), [], []
    nodes, weights = np.polynomial.legendre.leggauss(160)
    for (spread, _, _), rate in product(SHAPES, N["RATES"]):
        sigma = spread * rate / (1 + rate) ** N["NARROWING"]
        low, high = max(rate - 14 * sigma, 0), rate + 7 * sigma
        rates = low + (nodes + 1) / 2 * (high - low)
        chances, paths = normalised(weights * norm.pdf(rates, rate, sigma)), np.exp(-np.outer(k, rates))
        decays.append(paths @ chances)
        covariances.append(np.cov(paths, aweights=chances, bias=True))
    return np.reshape(decays, (14, 72, -1)), np.reshape(covariances, (14, 72, len(k), len(k)))


def cells(factors, values, stds, level=0.0):
    """Evidence, mean and variance of a over (size, shape, rate), by conditioning one dense normal."""
    decay, covariance = moments(tuple(factors))
    _, mix, rough = np.transpose(SHAPES)[:, :, None]
    rates = N["RATES"]
    smallest = max(N["SMALLEST_IN_STDS"] * stds[0], min(np.abs(values).max(), N["SMALLEST_SIZE"]))
    width = np.geomspace(smallest, 1, 6)[:, None, None] * np.exp(N["SIZE_GROWTH"] * rates * factors[0])
    centre = np.full(len(rates), level)
    w2 = 1 / (width**-2 + N["WIDEST"] ** -2) + (N["KIN_WIDTH"] * centre) ** 2
    square = w2 + centre**2
    paths = mix**2 * N["PATH_WEIGHT"] ** 2 * (square / N["PATH_WEIGHT"] ** 2) ** N["PATH_POWER"]
    paths = paths * square / (square + N["NO_PATHS"] ** 2)
    slope = np.gradient(rates)[:, None] / 2 * factors * decay

    def outer(vector):
        return vector[..., None] * vector[..., None, :]

    between = outer(slope) + (rough * decay[..., 0])[..., None, None] ** 2 * np.eye(len(factors))
    total = sum(
        size[..., None, None] * matrix
        for size, matrix in ((w2, outer(decay)), (paths, covariance), (square, between))
    )
    inverse = np.linalg.inv(total + np.diag(stds**2))
    residual, across = values - centre[:, None] * decay, w2[..., None] * decay

    def form(left, right):
        return np.einsum("...i,...ij,...j->...", left, inverse, right)

    mean, variance = centre + form(across, residual), w2 - form(across, across)
    in_range = np.exp(-(np.maximum(abs(mean) - 1, 0) ** 2) / (variance + N["OVERSHOOT"] ** 2) / 2)
    density = np.exp(-form(residual, residual) / 2) * np.sqrt(np.linalg.det(inverse))
    return density * np.maximum(in_range, N["OUT_OF_RANGE"]), mean, variance


def estimate(weight, mean, variance):
    """The value that minimises the softened absolute error, and the root of its expected squared error."""
    weight = weight / weight.sum()
    kept = weight > 1e-9
    weight, mean, variance = weight[kept], mean[kept], variance[kept]
    trials = weight @ mean + np.sqrt(weight @ mean**2 - (weight @ mean) ** 2) * np.linspace(-1, 1, 401)
    value = trials[(np.sqrt((trials[:, None] - mean) ** 2 + 2.5 * variance) @ weight).argmin()]
    return value, np.sqrt(weight @ (variance + (mean - value) ** 2))


def floored(sizes):
    return (1 - N["SIZE_FLOOR"]) * sizes + N["SIZE_FLOOR"] * N["SIZE_CHANCES"]


def alone(factors, values, stds):
    """Value and std of a term that has no company."""
    evidence, mean, variance = cells(factors, values, stds)
    scatters = normalised(N["SCATTER_CHANCES"]) @ neighbours(6, N["STRAY"])
    rates = scatters @ [rate_law(np.log(N["TYPICAL_RATE"]), np.hypot(FIELD_WIDTH, e)) for e in N["SCATTERS"]]
    sizes = floored(N["SIZE_CHANCES"] @ neighbours(6, N["SIZE_STRAY"]))
    return estimate(
        np.einsum("h,s,r,hsr->hsr", sizes, np.matmul(*shape_laws()), rates, evidence), mean, variance
    )


def together(factors, values, stds, rng, sweeps=600):
    """Values and stds of one pub's terms, sampling their common rate, scatter, shape and sizes."""
    evidence, mean, variance = np.swapaxes(
        [cells(factors, *each) for each in zip(values, stds, strict=True)], 0, 1
    )
    fields = np.linspace(-3, 1.5, 150)
    laws = np.array([[rate_law(field, scatter) for scatter in N["SCATTERS"]] for field in fields])
    laws = neighbours(6, N["STRAY"]) @ laws  # (field, the pub's scatter, rate)
    start = np.log(np.outer(norm.pdf(fields, np.log(N["TYPICAL_RATE"]), FIELD_WIDTH), N["SCATTER_CHANCES"]))
    (shape_chances, shape_law), size_law = shape_laws(), neighbours(6, N["SIZE_STRAY"])

    def draw(logs):
        return np.unravel_index((logs + rng.gumbel(size=logs.shape)).argmax(), logs.shape)

    shapes, histogram, weight = shape_chances @ shape_law, N["SIZE_CHANCES"], np.zeros_like(evidence)
    for _ in range(sweeps):
        by_rate = shapes @ np.einsum("h,nhsr->nsr", histogram @ size_law, evidence)
        rates = laws[draw(start + np.log(laws @ by_rate.T + 1e-300).sum(-1))]
        by_class = evidence @ rates
        shapes = shape_law[
            draw(np.log(shape_chances) + np.log(histogram @ size_law @ by_class @ shape_law.T).sum(0))
        ]
        classes = [draw(np.log(histogram * (size_law @ each) + 1e-300))[0] for each in by_class @ shapes]
        histogram = rng.dirichlet(N["SIZE_WEIGHT"] * N["SIZE_CHANCES"] + np.bincount(classes, minlength=6))
        joint = evidence * np.einsum("h,s,r->hsr", floored(histogram @ size_law), shapes, rates)
        weight += joint / joint.sum((1, 2, 3), keepdims=True)
    return np.transpose([estimate(*each) for each in zip(weight, mean, variance, strict=True)])

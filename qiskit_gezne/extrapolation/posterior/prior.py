"""The hyperparameters of the default model. docs/method.md has the same table, with each one's source.

All of them describe how a device makes terms decay. None says what a term's ideal value is likely to be.
"""

import numpy as np

# One term's curve: y(k) = a·g(k) + r(k).

RATES = np.geomspace(1e-3, 8, 64)
"""The grid of decay rates μ, whose lowest stands for no decay at all. Past 8 no signal survives."""
BENDS = np.geomspace(0.004, 0.7, 6)
"""The grid of bends c. The rates of a term's Pauli paths have a variance of about cμ²/(1 + μ)."""
PATH_AMPLITUDES = {0.03: 0.4, 0.35: 0.599, 0.0: 0.001}
"""B, the size of r, and its probability. Paths that cancel make it large. The last is the misfit."""
SINGLE_PATH_SPREAD = 1e-4
"""Sampled paths whose spread is below this are all but one path, which has nothing to cancel against."""
UNPREDICTED_SCALE = 0.45
"""B is this much smaller for curves that come without expected rates: r has no prediction to make up for."""
MISFIT = 0.1
"""In a misfit, as after drift, each point errs by this share of itself beyond its error bar."""
IMPOSSIBLE = 1.5
"""A decay is ruled out if it would make a Pauli term larger than this."""

# Its decay: ln μ and ln c are each an expected value, plus shared random effects, plus a scatter.

TYPICAL_RATE = 0.5
"""The expected rate where no errors are reported."""
STALENESS = 1.3
"""The expected rate over what the reported errors give."""
TYPICAL_BEND = 0.025
"""The expected bend where no paths were sampled."""
RATE_EFFECTS = {"job": 0.5, "sweep": 0.2, "depth": 0.05, "family": 0.3, "pauli": 0.12, "qubit": 0.4}
"""The standard deviation of each kind of random effect on ln μ, before the job's own data revise it."""
UNREPORTED_EFFECTS = {"job": 1.2, "family": 0.5}
"""Those that are larger where no errors are reported."""
BEND_EFFECTS = {"sweep": 0.7, "family": 0.4, "pauli": 0.4}
"""The same for ln c."""
RATE_SCATTERS = {0.06: 0.4, 0.3: 0.58, 1.2: 0.02}
"""The standard deviation of a term's own scatter in ln μ, and its probability. The last shares nothing."""
BEND_SCATTER = 0.6
"""That in ln c."""
PRIOR_WEIGHT = 3.0
"""The sizes of effects and the probabilities above are learnt, and count as this many effects or terms."""
VISIBLE = 2.5
"""A curve informs others only if its χ² against zero is this many standard deviations above chance."""

# The systematic error: f·(μ + EDGE_RATE) of a value, where f is the share of the decay that folding misses.

EDGE_RATE = 0.15
"""Preparation and measurement count as this much decay."""
MISSED_SHARE, MISSED_SHARE_LOG_STD = 0.005, 1.3
"""The lognormal prior of f, which a reference circuit updates."""
MISSED_WITHOUT_REFERENCE = 0.05
"""f where all of the noise was amplified, but no reference checked that."""
MISSED_BY_GATE_FOLDING = 0.3
"""f where only two-qubit gates were folded, or nothing is known of the folding."""

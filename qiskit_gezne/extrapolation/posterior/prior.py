"""Every number of the default model's prior, with its reason. The symbols are those of docs/method.md."""

import numpy as np

# The curve of one term.

RATES = np.linspace(1e-4**0.25, 8**0.25, 72) ** 4
"""μ, in steps that are finest where exp(-μk) is most sensitive to them. Past 8 no signal survives."""
SPREADS = np.array([0.1, 0.19, 0.32, 0.55])
"""s: from paths that are nearly alike to rates that reach down to zero."""
SPREAD_CHANCES = np.array([0.25, 0.35, 0.3, 0.1])
NARROWING = 0.75
"""σ = sμ/(1 + μ)^NARROWING, since rates average out over many gates: 1/2 for independent
gates, and 1 once every path has spread over the whole circuit."""
MIXES = np.array([0.4, 1.0, 3.0])
"""b: 1 where paths have random signs, less where they add up, and more where they cancel."""
MIX_CHANCES = np.array([0.35, 0.5, 0.15])
PATH_WEIGHT, PATH_POWER, NO_PATHS = 0.3, 0.3, 0.005
"""B = b·PATH_WEIGHT for a term of that size. It falls only slowly with the size, as a small value is
mostly one whose paths cancel, until the size is so small that the paths must be lacking."""
ROUGHNESS = np.array([0.02, 0.15])
"""ρ: scatter that neither paths nor error bars explain, over the curve's height. Drift, or a fault."""
ROUGH_CHANCES = np.array([0.01, 0.002])
ROUNDING = 2e-6
"""The relative error allowed to exact values, which keeps covariances invertible."""

# Its value.

SIZE_CHANCES = np.array([0.02, 0.05, 0.13, 0.35, 0.33, 0.12])
"""Of the sizes h, which rise in equal ratios to 1. People mostly measure values of a few tenths."""
SMALLEST_SIZE, SMALLEST_IN_STDS = 0.012, 0.7
"""Sizes below the noise cannot be told apart, so the smallest is no less than this many stds."""
SIZE_GROWTH = 0.25
"""w = h·exp(SIZE_GROWTH·μk₁): the faster the decay, the larger a value can hide in the noise."""
WIDEST = 1.2
"""A w at which the prior is nearly flat over [-1, 1]."""
OVERSHOOT, OUT_OF_RANGE = 0.05, 1e-3
"""How far readout correction and uneven amplification carry a Pauli term past ±1; the odds of more."""
KIN_WIDTH = 0.2
"""w is at least this share of a family's level, so that a term that differs is not drawn to its kin."""
FEWEST_KIN, KIN_DOUBT = 5, 2.0
"""A level counts from this many other terms, less this many times the variance of their mean."""

# Its rate.

SCATTERS = np.array([0.04, 0.08, 0.16, 0.32, 0.64, 1.28])
"""ε: how far a term's ln μ lies from the field. Sampled paths leave 10 to 40%."""
SCATTER_CHANCES = np.array([0.1, 0.2, 0.35, 0.3, 0.05, 0.001])
TYPICAL_RATE = 0.6
"""Where nothing is reported: people extrapolate when noise takes about half of the signal."""
FIELD_WIDTHS = {
    "reported": 0.5,  # calibrations go stale, and leave out crosstalk
    "guessed": 1.3,  # a simulator's noise can be anything
    "unknown": 1.2,
    "circuit": 0.15,  # waiting and crosstalk differ from circuit to circuit
    "pub": 0.15,  # sampled paths are not quite those that carry the values
    "unknown pub": 0.5,
    "unknown experiment": 0.35,  # it may be a sweep over depth
    "contrast": 0.2,  # rates may differ more than expected within a pub, or less
    "depth": 0.15,  # the same between pubs
    "cone": 0.4,  # a gate's error moves by this much between calibrations
    "support": 0.1,  # the rest share a term's scatter about equally
    "pattern": 0.12,
    "kind": 0.12,
    "experiment": 0.12,
    "family": 0.12,
}
"""τ₀: the starting width, in ln μ, of each part of the field."""
WIDTH_WEIGHT = 2.0
"""How many effects' worth of evidence that starting width has."""
EFFECT_FREEDOM = 3.0
"""An effect follows Student's t, so that one odd pub or qubit does not drag the others along."""

# What terms learn from each other.

STRAY, SIZE_STRAY = 0.2, 0.15
"""The odds, for each step, that a term's s, b or ε differs from its pub's, and its h from its class's."""
SIZE_WEIGHT, SIZE_FLOOR = 9.0, 0.1
"""Terms' worth of evidence in SIZE_CHANCES, and the share that those keep in any company."""
INDEPENDENT_TERMS, OTHER_PUBS_TERMS = 70, 6
"""Terms share gates and shots, so a pub counts as no more than this many; all other pubs, as the second."""
VISIBLE = 2.5
"""Standard deviations of χ² above pure noise from which a curve says something about its rate."""

# Sums.

COMMON_SIZES = np.array([0.05, 0.25, 1.2])
"""The part of their values that the terms of a sum have in common, over w: next to none, some, or all."""
COMMON_SHAPES = np.array([0.2, 0.7])
"""The same for the bends of their curves."""

# What the curves cannot show.

UNSEEN, UNSEEN_CROSSOVER = 0.009, 0.7
"""A gate and its inverse differ in their noise, by a share UNSEEN·√(μ(μ + crossover)) of a value: the
differences of a few gates add at random, and only their common part grows with the rate."""
FAST_RATE, FAST_WEIGHT, FAST_COMMON, FAST_WIDTH = 2.5, 0.11, 0.25, 12
"""Paths that spread over many qubits have died out by the first factor. Their rate over μ, their
weight, their correlation within a family, and the qubits from which they have all that weight."""
DOUBT, STALEST = 2.5, 10.0
"""Standard deviations of ln μ by which a curve that shows no signal may have decayed faster; and the
factor, where only reported errors vouch for its rate."""
WIDEST_FLOOR = 0.25
"""An error bar that is raised to what the data allow stops at the size of a typical value."""
MISSES = np.array([0.004, 0.01, 0.025, 0.06, 0.15, 0.4])
"""β: the sizes of a reference's relative miss. A qubit that starts wrong one time in 200 makes it 1%."""
MISS_CHANCES = np.array([0.25, 0.33, 0.3, 0.09, 0.025, 0.005])
PREPARATIONS = 0.003 * 2.0 ** np.arange(6)
"""η: what a path loses for each qubit that it starts on, which is twice the chance of a wrong start."""
PREPARATION_CHANCES = np.array([0.5, 0.3, 0.12, 0.05, 0.022, 0.008])
"""A few qubits in a thousand usually start wrong, but a short repetition delay can make it percents."""

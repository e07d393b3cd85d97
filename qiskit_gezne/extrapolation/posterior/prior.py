"""Every number of the default model's prior, with its reason. The symbols are those of docs/method.md."""

import numpy as np

# The curve of one term.

RATES = np.linspace(1e-4**0.25, 8**0.25, 72) ** 4
"""μ, in steps that are finest where exp(-μk) is most sensitive to them. Past 8 no signal survives."""
SPREADS = np.array([0.12, 0.2, 0.33, 0.55])
"""s = σ/μ in a shallow circuit: from paths that are nearly alike to rates that reach down to zero."""
SPREAD_CHANCES = np.array([0.25, 0.35, 0.3, 0.1])
NARROWING = 0.5
"""σ = sμ/(1 + μ)^NARROWING, since σ² and μ both grow in proportion to the depth."""
MIXES = np.array([0.4, 1.0, 3.0])
"""B/w. It is 1 where paths have random signs, less where they add up, and more where they cancel."""
MIX_CHANCES = np.array([0.35, 0.5, 0.15])
ROUGHNESS = np.array([0.02, 0.15])
"""ρ: scatter that neither paths nor error bars explain, over the curve's height. Drift, or a fault."""
ROUGH_CHANCES = np.array([0.01, 0.002])
ROUNDING = 2e-6
"""The relative error allowed to exact values, which keeps covariances invertible."""

BP, PP, BL = 0.09, 0.3, 0.005
# Its value.

SIZE_COUNT = 6
"""Sizes of a curve at its lowest factor, in equal ratios from its noise to 1."""
SMALLEST_SIZE, SMALLEST_IN_STDS = 0.01, 0.5
SIZE_CHANCES = np.array([1, 1, 1, 1, 1, 1.0])
WIDEST = 0.7
OVERSHOOT = 0.05
"""How far readout correction and uneven amplification carry a Pauli term past ±1."""
OUT_OF_RANGE = 1e-3
"""The odds of a value that lies further out still."""

# Its rate.

SCATTERS = np.array([0.04, 0.08, 0.16, 0.32, 0.64, 1.28])
"""ε: how far a term's ln μ lies from the field."""
SCATTER_CHANCES = np.array([0.15, 0.3, 0.35, 0.17, 0.03, 0.001])
TYPICAL_RATE = 0.4
"""Where nothing is reported: people extrapolate when noise takes a third of the signal, or so."""
FIELD_WIDTHS = {
    "reported": 0.5,  # calibrations go stale, and leave out crosstalk
    "guessed": 1.3,  # a simulator's noise can be anything
    "unknown": 1.0,
    "circuit": 0.15,  # waiting and crosstalk differ from circuit to circuit
    "pub": 0.15,  # sampled paths are not quite those that carry the values
    "unknown pub": 0.5,
    "contrast": 0.2,
    "depth": 0.15,
    "cone": 0.4,  # a gate's error moves by this much between calibrations
    "support": 0.1,
    "pattern": 0.12,
    "kind": 0.12,
    "experiment": 0.12,
    "family": 0.12,
}
"""τ: the starting width, in ln μ, of each part of the field."""
WIDTH_WEIGHT = 2.0
"""How many effects' worth of evidence that starting width has."""
EFFECT_FREEDOM = 3.0
"""An effect follows Student's t, so that one odd pub or qubit does not drag the others along."""

# What terms learn from each other.

STRAY = 0.15
"""The chance that a term's level of s, B/w or ε is one step from its pub's, over that of the same level."""
SIZE_STRAY = 0.25
SIZE_WEIGHT, SIZE_FLOOR = 3.0, 0.15
"""Terms' worth of evidence in the starting chances of sizes, and the share that they always keep."""
INDEPENDENT_TERMS, OTHER_PUBS_TERMS = 70, 6
"""Terms share gates and shots, so a pub counts as no more than this many; all other pubs, as the second."""
VISIBLE = 4.0
"""Standard deviations of χ² above pure noise from which a curve says something about its rate."""

# What folding cannot see.

UNSEEN, UNSEEN_CROSSOVER = 0.009, 0.7
"""A gate and its inverse differ in their noise, by a share UNSEEN·√(μ(μ + crossover)) of a value."""
MISSES = np.array([0.002, 0.01, 0.025, 0.06, 0.15, 0.4])
"""β: the sizes of a reference's relative miss."""
MISS_CHANCES = np.array([0.55, 0.27, 0.12, 0.045, 0.012, 0.003])

# Sums.

COMMON_SIZES = np.array([0.05, 0.25, 1.2])
"""The part of their values that the terms of a sum have in common, over w."""
COMMON_SHAPES = np.array([0.2, 0.7])
"""The same for the bends of their curves."""

"""The default model: a Bayesian fit of the Gaussian-exponential curve. docs/method.md derives it.

`prior` has every hyperparameter. `likelihood` says what one curve's points give at each decay of a grid.
`sharing` finds what the other terms say about that decay, with the mixed models of `effects`. `fit` joins
the two into values and errors, and `systematic` adds what no curve can show.
"""

"""The names of the models, and what each needs of the noise factors.

To add a model, add its curve to `FORMS` in `least_squares/forms.py`. Everything here follows from that.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .least_squares.forms import FORMS
from .least_squares.user_curve import parameter_guesses

SingleModel = str | Callable[..., ArrayLike]
Model = SingleModel | Sequence[SingleModel]
"""A name, a curve ``f(k, *parameters)``, or several of those to be tried in order."""

POSTERIOR = "gaussian_exponential"

_FACTORS_NEEDED = {
    POSTERIOR: 2,
    **{name: form.parameters for name, form in FORMS.items()},
    "richardson": 2,
    "fallback": 1,
}

MODEL_NAMES = tuple(_FACTORS_NEEDED)


def model_chain(model: Model) -> tuple[SingleModel, ...]:
    """The models to try, in order, each checked."""
    model = model.tolist() if hasattr(model, "tolist") else model  # an array or series of names
    chain = tuple(model) if isinstance(model, Sequence) and not isinstance(model, str) else (model,)
    for single in chain or (model,):
        if not callable(single) and not (isinstance(single, str) and single in _FACTORS_NEEDED):
            raise ValueError(
                f"A model must be a known name or a curve f(k, *parameters), but got {single!r}. "
                f"Choose from {', '.join(MODEL_NAMES)}."
            )
    return chain


def model_name(model: Model) -> str:
    """A label for results and messages. A curve never gets the label of a built-in model.

    >>> model_name(["exponential", "linear"])
    'exponential, linear'
    """
    return ", ".join(
        single if isinstance(single, str) else _curve_name(single) for single in model_chain(model)
    )


def _curve_name(curve: Callable[..., ArrayLike]) -> str:
    """Results store their models by name, and a built-in name would bring back the built-in model."""
    name = getattr(curve, "__name__", type(curve).__name__)
    return f"{name} (callable)" if name in MODEL_NAMES else name


def factors_needed(model: Model) -> int:
    """The fewest distinct noise factors that the model can be fitted to.

    >>> factors_needed("gaussian_exponential"), factors_needed("gaussian_exponential_lsq")
    (2, 5)
    """
    return max(
        _FACTORS_NEEDED[single] if isinstance(single, str) else len(parameter_guesses(single))
        for single in model_chain(model)
    )


def check_noise_factors(noise_factors: ArrayLike, model: Model) -> None:
    """Raise ``ValueError`` unless the model is known and can be fitted at these factors.

    >>> check_noise_factors([1, 3, 5], "exponential")
    """
    needed = factors_needed(model)
    try:
        factors = np.asarray(noise_factors, dtype=float)
    except TypeError, ValueError:
        factors = np.array(np.nan)
    if factors.ndim != 1 or not np.all(np.isfinite(factors) & (factors >= 1)):
        raise ValueError(
            f"Noise factors must be a list of finite numbers of at least 1, but got {noise_factors!r}. "
            "Use, for example, (1, 3, 5), where 1 is the circuit as it stands."
        )
    if len(np.unique(factors)) < needed:
        raise ValueError(
            f"The model {model_name(model)!r} needs at least {needed} distinct noise factors, but got "
            f"{factors.tolist()}. Add factors or choose a model with fewer parameters."
        )

"""Whether a stock's MSY means what it should: a peak that falling recruitment helps to set."""

from jax import Array

from jaxassess.model.settings import Assessment
from jaxassess.settings.priors import Prior

_AT_LIMIT = 0.9999
NEAR_EDGE = 1e-4  # of 1 / kappa
HOCKEY_STICK = "under a hockey stick, yield peaks either at Fmax or on the brink of collapse"
_HIGHEST_STEEPNESS, _HIGHEST_KAPPA = 0.95, 76.0  # the same, for Beverton-Holt


def flat_recruitment(settings: Assessment, steepness: float, kappa: float) -> str | None:
    """Why recruitment hardly depends on the spawners, if that is so."""
    form, leading = settings.recruitment.form, settings.leading
    if form == "mean":
        return "recruitment is a mean that does not depend on the spawners"
    if form == "random-walk":
        return "recruitment is a random walk, with no stock-recruit curve"
    if form == "hockey-stick":
        return HOCKEY_STICK
    if not isinstance(form, str):  # its steepness may pass 1 and still mean something
        return f"kappa is {kappa:.3g}" if kappa > _HIGHEST_KAPPA else None
    if form == "ricker" or not steepness > _HIGHEST_STEEPNESS + 1e-9:
        return None
    stated = leading.steepness or leading.kappa
    if stated is None and not isinstance(leading.fmsy, Prior):
        return f"the fixed Fmsy implies a steepness of {steepness:.3g}"
    return (
        f"steepness is {'fixed' if isinstance(stated, float) else 'estimated'} at {steepness:.3g}"
    )


def at_limit(fmsy: float, rate_limit: float) -> bool:
    return fmsy > _AT_LIMIT * rate_limit


def doubt(
    settings: Assessment, steepness: float, kappa: float, fmsy: float, rate_limit: float
) -> str | None:
    """Why these estimates give no credible MSY; None if they do give one."""
    if reason := flat_recruitment(settings, steepness, kappa):
        return reason
    if not kappa < 1 / NEAR_EDGE:
        return "the fit is on the edge of the feasible region, where kappa is infinite"
    return "yield still rises at the limit on F" if at_limit(fmsy, rate_limit) else None


def least_credible_inverse_kappa(settings: Assessment) -> float:
    """`flat_recruitment` as one number. Above 1, no stock has a credible MSY."""
    if flat_recruitment(settings, 0.5, 4.0):
        return 2.0
    return NEAR_EDGE if settings.recruitment.form == "ricker" else (1 - 1e-7) / _HIGHEST_KAPPA


def is_doubtful(
    inverse_kappa: Array, least: Array, fmsy: Array, rate_limit: Array | float
) -> Array:
    """Whether there is a `doubt`, for compiled code."""
    return ~(inverse_kappa > least) | (fmsy > _AT_LIMIT * rate_limit)

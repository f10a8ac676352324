"""Log densities with their derivatives, for observations and for priors. Each includes every constant."""

import math

from epika.backends.jit.subroutines import inlined, subroutine
from epika.compiler.ir.arrays import Floats

_NAMES = "poisson,negative_binomial,binomial,beta_binomial,gamma,lognormal,lognormal of logs,normal,student_t"
KINDS = {name: kind for kind, name in enumerate(f"{_NAMES},exactly,beta,normal mass,formula".split(","))}
POISSON, NEGATIVE_BINOMIAL, BINOMIAL, BETA_BINOMIAL, GAMMA, LOGNORMAL, OF_LOGS, NORMAL, STUDENT = range(9)
EXACTLY, BETA, NORMAL_MASS, FORMULA = range(9, 13)

# The items of `slopes`: the derivatives by the value and by each argument, and then a term that is kept
# from one call to the next, with the count and the size that it is for.
BY_VALUE, BY_FIRST, BY_SECOND, BY_THIRD, _COUNT, _SIZE, _KEPT, SLOPES = range(8)
ROUNDING = 1e-4
"""A mean or a chance that is outside its range by less than this is the ODE solver's error."""
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGE = 1e3  # From here on, differences of the log gamma function come from Stirling's series.


@subroutine
def log_density(
    kind: int, y: float, a: float, b: float, c: float, slopes: Floats, with_gradient: bool
) -> float:
    """Returns -inf for a value that is impossible, and NaN for arguments that are invalid.

    The derivatives are right only if they are asked for by `with_gradient`, and the result is finite.
    """
    slopes[BY_VALUE] = slopes[BY_FIRST] = slopes[BY_SECOND] = slopes[BY_THIRD] = 0.0
    if kind <= NEGATIVE_BINOMIAL:
        return _count(y, a, b if kind == NEGATIVE_BINOMIAL else math.inf, slopes, with_gradient)
    if kind <= BETA_BINOMIAL:
        return _successes(y, a, b, c if kind == BETA_BINOMIAL else math.inf, slopes, with_gradient)
    if kind == EXACTLY:
        return math.nan if math.isnan(a) else 0.0 if abs(y - a) <= 1e-9 * (1.0 + abs(y)) else -math.inf
    if kind == FORMULA:
        slopes[BY_VALUE] = 1.0
        return y
    if kind == NORMAL_MASS:
        return _minus_log_mass(a, b, slopes)
    if not (b >= 0.0 and c >= 0.0 and (a >= 0.0 or (kind > LOGNORMAL and a < 0.0))):
        return math.nan
    if b == 0.0 or (kind <= LOGNORMAL and a == 0.0) or (kind <= OF_LOGS and y <= 0.0):
        return math.nan if y == a and b == 0.0 else -math.inf
    if kind == GAMMA:
        return _gamma(y, a, b, slopes, with_gradient)
    if kind == BETA:
        both = _digamma(a + b)
        slopes[BY_VALUE] = (a - 1.0) / y - (b - 1.0) / (1.0 - y)
        slopes[BY_FIRST] = math.log(y) + both - _digamma(a)
        slopes[BY_SECOND] = math.log1p(-y) + both - _digamma(b)
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        return constant + (a - 1.0) * math.log(y) + (b - 1.0) * math.log1p(-y) if a > 0.0 else math.nan
    if kind >= NORMAL:
        return _student_t(y, a, b, c if kind == STUDENT else math.inf, slopes, with_gradient)
    return _lognormal(y, a, b, kind == OF_LOGS, slopes)


@inlined
def _count(y: float, mean: float, size: float, slopes: Floats, with_gradient: bool) -> float:
    """The negative binomial distribution, which is Poisson's if its size is infinite."""
    if not (0.0 <= mean < math.inf and size > 0.0):
        return math.nan
    if y != slopes[_COUNT] or size != slopes[_SIZE]:
        slopes[_COUNT], slopes[_SIZE], slopes[_KEPT] = y, size, _rising(size, y) - math.lgamma(y + 1.0)
    value = slopes[_KEPT] + (y * math.log(mean) if y else 0.0)
    slopes[BY_FIRST] = y / mean if y else 0.0
    if size == math.inf:
        slopes[BY_FIRST] -= 1.0
        return value - mean
    spread = math.log1p(mean / size)
    if with_gradient:
        slopes[BY_FIRST] -= (y + size) / (mean + size)
        slopes[BY_SECOND] = _rising_slope(size, y) - spread + (y + size) / (mean + size) * (mean / size)
    return value - (y + size) * spread


@inlined
def _successes(y: float, trials: float, p: float, size: float, slopes: Floats, with_gradient: bool) -> float:
    """The beta-binomial distribution, which is the binomial if its size is infinite."""
    if not (0.0 <= trials < math.inf and 0.0 <= p <= 1.0 and size > 0.0):
        return 0.0 if trials == 0.0 and y == 0.0 else -math.inf if trials == 0.0 else math.nan
    rest = trials - y if abs(trials - y) > 1e-9 * trials else 0.0
    if rest < 0.0 or (p == 0.0 and y > 0.0) or (p == 1.0 and rest > 0.0):
        return -math.inf
    value = _rising(rest + 1.0, y) + y * math.log(rest + 1.0) - math.lgamma(y + 1.0)
    value += (y * math.log(p) if y else 0.0) + (rest * math.log1p(-p) if rest else 0.0)
    if with_gradient:
        slopes[BY_FIRST] = _digamma(trials + 1.0) - _digamma(rest + 1.0)
        slopes[BY_SECOND] = (y / p if y else 0.0) - (rest / (1.0 - p) if rest else 0.0)
    if size == math.inf:
        slopes[BY_FIRST] += math.log1p(-p) if p < 1.0 else 0.0
        return value
    yes, no = p * size, (1.0 - p) * size
    if with_gradient:
        by_yes, by_no = _rising_slope(yes, y), _rising_slope(no, rest)
        slopes[BY_FIRST] += _digamma(no + rest) - _digamma(size + trials) if p < 1.0 else 0.0
        slopes[BY_SECOND] += size * (by_yes - by_no)
        slopes[BY_THIRD] = p * by_yes + (1.0 - p) * by_no - _rising_slope(size, trials)
    return value + _rising(yes, y) + _rising(no, rest) - _rising(size, trials)


@inlined
def _gamma(y: float, mean: float, sd: float, slopes: Floats, with_gradient: bool) -> float:
    shape, ratio = (mean / sd) ** 2, y / mean
    exponent = math.log(shape * ratio) - ratio
    if with_gradient:
        by_shape = exponent + 1.0 - _digamma(shape)
        slopes[BY_VALUE] = (shape - 1.0) / y - shape / mean
        slopes[BY_FIRST] = shape * (ratio - 1.0 + 2.0 * by_shape) / mean
        slopes[BY_SECOND] = -2.0 * shape * by_shape / sd
    return shape * exponent - math.lgamma(shape) - math.log(y)


@subroutine
def _student_t(
    y: float, mean: float, scale: float, freedom: float, slopes: Floats, with_gradient: bool
) -> float:
    """Student's t distribution, which is the normal if it has infinitely many degrees of freedom."""
    score = (y - mean) / scale
    square, weight, value = score * score, 1.0, -0.5 * score * score
    if freedom < math.inf:
        spread, weight = math.log1p(square / freedom), (freedom + 1.0) / (freedom + square)
        value = _rising(0.5 * freedom, 0.5) - 0.5 * (freedom + 1.0) * spread
        if with_gradient:
            slopes[BY_THIRD] = 0.5 * (_rising_slope(0.5 * freedom, 0.5) - spread + weight * square / freedom)
    slopes[BY_VALUE], slopes[BY_FIRST] = -weight * score / scale, weight * score / scale
    slopes[BY_SECOND] = (weight * square - 1.0) / scale
    return value - math.log(scale) - _HALF_LOG_TWO_PI


@inlined
def _lognormal(y: float, a: float, b: float, of_logs: bool, slopes: Floats) -> float:
    variance = b * b if of_logs else math.log1p((b / a) ** 2)
    centre, sd = a if of_logs else math.log(a) - 0.5 * variance, math.sqrt(variance)
    value = _student_t(math.log(y), centre, sd, math.inf, slopes, True) - math.log(y)
    slopes[BY_VALUE] = (slopes[BY_VALUE] - 1.0) / y
    if not of_logs:
        by_ratio = (slopes[BY_SECOND] / sd - slopes[BY_FIRST]) * b * b / (a * a + b * b)
        slopes[BY_FIRST], slopes[BY_SECOND] = (slopes[BY_FIRST] - by_ratio) / a, by_ratio / b
    return value


@inlined
def _minus_log_mass(low: float, high: float, slopes: Floats) -> float:
    """Returns what cutting a standard normal distribution to a range adds to its log density."""
    near, far = (low, high) if low > 0.0 else (-high, -low)
    mass = 0.5 * (math.erfc(near * math.sqrt(0.5)) - math.erfc(far * math.sqrt(0.5)))
    slopes[BY_FIRST] = math.exp(-0.5 * low * low - _HALF_LOG_TWO_PI) / mass
    slopes[BY_SECOND] = -math.exp(-0.5 * high * high - _HALF_LOG_TWO_PI) / mass
    return -math.log(mass) if mass > 0.0 else math.nan


@subroutine
def _rising(x: float, n: float) -> float:
    """Returns log(Gamma(x + n) / Gamma(x) / x^n), which keeps its precision as x goes to infinity."""
    if n == 0.0 or x == math.inf:
        return 0.0
    if x < _LARGE:
        return math.lgamma(x + n) - math.lgamma(x) - n * math.log(x)
    return (x + n - 0.5) * math.log1p(n / x) - n - n / (12.0 * x * (x + n))


@subroutine
def _rising_slope(x: float, n: float) -> float:
    if n == 0.0:
        return 0.0
    if x < _LARGE:
        return _digamma(x + n) - _digamma(x) - n / x
    return math.log1p(n / x) - n / x + n / (x * (x + n)) * (0.5 + (1.0 / x + 1.0 / (x + n)) / 12.0)


@subroutine
def _digamma(x: float) -> float:
    below = 0.0
    while 0.0 < x < 8.0:
        below, x = below + 1.0 / x, x + 1.0
    r = 1.0 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132 - r * (691 / 32760))))))
    return math.log(x) - 0.5 / x - series - below

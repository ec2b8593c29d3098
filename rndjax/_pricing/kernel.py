"""The three terms from which every lognormal price and derivative is assembled."""

from jax import Array

from rndjax._pricing.normal import normal_cdf, normal_pdf, rough_normal_cdf


def black_terms(log_ratio: Array, sigma: Array, sign: Array) -> tuple[Array, Array, Array]:
    """Derivatives of an undiscounted Black price in the forward, the strike and sigma.

    `log_ratio` is ln(forward / strike), `sigma` is total and positive, and `sign` is 1 for a call
    and -1 for a put. The price is forward × first + strike × second, and vega is forward × third.
    """
    d1 = log_ratio / sigma + 0.5 * sigma
    d2, density = d1 - sigma, normal_pdf(d1)
    if d1.dtype == "float32":  # only the engine's search, which float64 steps always follow
        first = rough_normal_cdf(sign * d1, density)
        second = rough_normal_cdf(sign * d2, normal_pdf(d2))
    else:
        first, second = normal_cdf(sign * d1), normal_cdf(sign * d2)
    return sign * first, -sign * second, density

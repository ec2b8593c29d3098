"""What each status and flag means, and what to do about it."""

STATUSES = {
    "no_date": "the quote date is missing or unreadable: supply it (date=, --date)",
    "no_expiry": "the expiry is missing or unreadable: supply it (expiry=, --expiry)",
    "expired": "the expiry is on or before the date: check both, or leave the chain out",
    "near_expiry": "fewer days are left than min_days: lower it to fit the chain",
    "too_many_quotes": "several chains have run together: tell them apart by underlying or date",
    "no_prices": "every price is zero, missing or screened out: see the reasons in the quotes",
    "no_forward": "there is no usable forward: supply it (forward=, --forward)",
    "forwards_disagree": "the chain's forwards differ by over 0.5%: give it one",
    "no_rate": "there is no rate for the date: supply it (rate=, --rate)",
    "implausible_rate": "the rate looks like a percentage: give a decimal, such as 0.05",
    "unit_mismatch": "strikes, prices and forward are not in one unit: see strike_scale",
    "too_few_quotes": "the quotes cannot determine the model: choose a smaller one, or auto",
    "too_few_weights": "too few quotes have a positive weight: choose other weights",
    "no_history": "the history has under 20 returns up to the date: give a longer one",
    "no_volatility": "no Black volatility comes near the prices: check their unit and the forward",
    "bounds_exclude_forward": "no distribution within the bounds has this mean: widen them",
    "not_finite": "the fit overflowed: check the prices, or narrow the bounds",
}
FLAGS = {
    "forward_from_spot": "the forward is the spot price plus carry: supply it to be exact",
    "forward_contradicts_parity": 'parity gives another forward: check it, or use mean "free"',
    "rates_disagree": "the chain's rows have different rates: give it one",
    "conflicting_duplicates": "an option is quoted twice at different prices: keep the right one",
    "many_dropped": "screening dropped much of the chain: see the reasons in the quotes",
    "at_bound": "a bound holds a parameter, and so shapes a tail: widen it to see what changes",
    "not_converged": "the search was still improving: use more starts or fewer components",
    "poor_fit": "the RMSE is over 5% of the price at the money: check quotes or add a component",
    "early_exercise": 'the quotes look American: use exercise "american", or for shares otm_only',
    "limit_move": "the mean is over 1% from the future, which may have been locked at its limit",
}

"""What a user may choose about the three forecasts."""

from dataclasses import dataclass
from numbers import Integral

from rndjax._errors import InputError
from rndjax.history._calendar import Years, as_years
from rndjax.history._monthly import TRADING_DAYS, check_trading_days


@dataclass(frozen=True, kw_only=True)
class ForecastSettings:
    """Hauser and Andersen used `ForecastSettings(first_year=1960, dummy_years=(1973, 1975))`."""

    first_year: int | None = None
    """Learn from contracts of this year on."""
    dummy_years: Years | None = None
    """Contract years that share one dummy in the regression."""
    arima_order: tuple[int, int, int] = (0, 1, 3)
    arima_seasonal_order: tuple[int, int, int, int] = (0, 0, 1, 7)
    """(P, D, Q, s). The series is every contract's last s months, end to end."""
    arima_drift: bool = False
    arima_iterations: int = 100
    min_years: int = 5
    """The regression and the ARIMA need this many earlier contracts."""
    trading_days: float = TRADING_DAYS

    def __post_init__(self) -> None:
        if self.first_year is not None and not _is_count(self.first_year, 1000):
            raise InputError(f"first_year must be one four-digit year, not {self.first_year!r}")
        if self.dummy_years is not None:
            as_years(self.dummy_years, "dummy_years")
        for name, example in (("arima_order", (0, 1, 3)), ("arima_seasonal_order", (0, 0, 1, 7))):
            order = getattr(self, name)
            shaped = isinstance(order, tuple | list) and len(order) == len(example)
            if not shaped or not all(_is_count(number, 0) for number in order):
                raise InputError(f"{name} must be whole numbers like {example}, not {order!r}")
        for name in ("arima_iterations", "min_years"):
            if not _is_count(getattr(self, name), 1):
                raise InputError(f"{name} must be 1 or more, not {getattr(self, name)!r}")
        check_trading_days(self.trading_days)

        (ar, _, ma), (seasonal_ar, _, seasonal_ma, period) = (
            self.arima_order,
            self.arima_seasonal_order,
        )
        if not 2 <= period <= 12:
            raise InputError(f"the ARIMA's seasonal period must be 2 to 12 months, not {period}")
        if (seasonal_ar and ar >= period) or (seasonal_ma and ma >= period):
            raise InputError(
                f"arima_order {self.arima_order} reaches the seasonal lag {period}: "
                "lower the order or lengthen the period"
            )


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def as_settings(settings: ForecastSettings | None) -> ForecastSettings:
    if settings is not None and not isinstance(settings, ForecastSettings):
        raise InputError(f"settings must be a ForecastSettings, not {type(settings).__name__}")
    return settings or ForecastSettings()

# The public names and their homes. `__init__.py` reads this file, and loads each on first use.
from . import history as history
from . import plot as plot
from ._analysis.strike_sums import model_free as model_free
from ._errors import InputError as InputError
from ._exercise.melick_thomas import american_bounds as american_bounds
from ._exercise.whaley import baw_price as baw_price
from ._families.beta import Beta as Beta
from ._families.gamma import Gamma as Gamma
from ._families.gb2 import GB2 as GB2
from ._families.lognormal import Mixture as Mixture
from ._families.normal import NormalMixture as NormalMixture
from ._families.projection import Projection as Projection
from ._families.svi import SVI as SVI
from ._families.uniform import Uniform as Uniform
from ._fit.bounds import Bounds as Bounds
from ._fit.calibrate import calibrate as calibrate
from ._fit.fits import Fits as Fits
from ._fit.functions import compare as compare
from ._fit.functions import evaluate as evaluate
from ._fit.functions import fit as fit
from ._fit.functions import load as load
from ._fit.synthetic import demo_quotes as demo_quotes
from ._pricing.binomial import tree_price as tree_price
from ._pricing.black import black_price as black_price
from ._pricing.distribution import Distribution as Distribution
from ._pricing.implied import implied_volatility as implied_volatility
from ._pricing.simulation import simulate_price as simulate_price
from ._reading.read_quotes import read_quotes as read_quotes
from ._screening.screen import Screen as Screen
from ._solver.arrays import Setting as Setting
from ._solver.constraints import Box as Box
from ._solver.constraints import Simplex as Simplex
from ._solver.family import Family as Family
from ._solver.family import Starts as Starts
from ._solver.family import WarmStart as WarmStart

__version__: str

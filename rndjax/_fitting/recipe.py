"""The options of `fit`: their defaults, the papers' presets, and the plan that they amount to."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from rndjax._arguments import choice, whole
from rndjax._engine.descent import Solver
from rndjax._engine.exercise import EUROPEAN, BaroneAdesiWhaley, MelickThomas
from rndjax._engine.models.beta import BetaFamily, BetaOnSupport
from rndjax._engine.models.family import Family
from rndjax._engine.models.lognormal import Black, Lognormals
from rndjax._engine.models.moment_matched import GammaFamily, UniformFamily
from rndjax._engine.plan import LEVENBERG, Plan
from rndjax._engine.problem import Problem
from rndjax._errors import InputError
from rndjax._fitting.bounds import Bounds, bounds_from_json, bounds_to_json
from rndjax._screening.screen import Screen

FAMILIES: dict[str, Family] = {
    "black": Black(),
    **{f"mln{n}": Lognormals(components=n) for n in range(2, 7)},
    "gamma": GammaFamily(),
    "beta": BetaFamily(),
    "uniform": UniformFamily(),
}
AUTO_CANDIDATES = "black", "mln2", "mln3", "mln4"
SOLVERS = "levenberg-marquardt", "projected-gradient"
MOST_STARTS = 1 << 16
_LATTICE_MODELS = "black", "mln2", "mln3"
PRESETS: dict[str, dict[str, Any]] = {
    "fan2001": {"model": "mln2", "bounds": Bounds.fan2001(), "starts": "lattice"},
    "melick1992": {
        "model": "mln3",
        "exercise": "american",
        "mean": "free",
        "bounds": Bounds.melick1992(),
        "screen": Screen(untraded=True, min_days=7),
    },
    "cheng2010": {"model": "mln4", "bounds": Bounds.cheng2010()},
}
_DEFAULT_BOUNDS = Bounds()


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Everything, besides the quotes, that a fit's numbers depend on."""

    model: str = "mln2"
    exercise: str = "european"
    mean: str = "forward"
    weights: str = "equal"
    bounds: Bounds = _DEFAULT_BOUNDS
    screen: bool | Screen = True
    solver: Any = SOLVERS[0]
    starts: int | str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        choice("model", self.model, [*FAMILIES, "auto"])
        choice("exercise", self.exercise, ["european", "american", "tree"])
        choice("mean", self.mean, ["forward", "free", "penalty"])
        object.__setattr__(self, "seed", whole("seed", self.seed, 0, 2**63 - 1))
        if not isinstance(self.weights, str):
            raise InputError("weights must be a name: put your numbers in a column and name that")
        if not isinstance(self.bounds, Bounds):
            raise InputError(f"bounds is {self.bounds!r}: give a rndjax.Bounds(sigma=, shift=)")
        if self.bounds.support and self.model != "beta":
            raise InputError('only a beta has a support: drop it, or use model "beta"')
        if not (hasattr(self.solver, "init") and hasattr(self.solver, "update")):
            choice("solver", self.solver, SOLVERS)
        if isinstance(self.starts, str):
            choice("kind of starts", self.starts, ["lattice"])
            if self.model not in _LATTICE_MODELS:
                raise InputError(
                    f"the lattice of starts is for {', '.join(_LATTICE_MODELS)}: "
                    f"give {self.model} a number of starts"
                )
        elif self.starts is not None:
            object.__setattr__(self, "starts", whole("starts", self.starts, 1, MOST_STARTS))

    @classmethod
    def of(cls, preset: str | None = None, **options: Any) -> Self:
        """A preset's recipe, or the default one, with the options that are not None."""
        explicit = {name: value for name, value in options.items() if value is not None}
        implied = {} if preset is None else dict(PRESETS[choice("preset", preset, PRESETS)])
        if explicit.get("model", "black") not in _LATTICE_MODELS:
            implied.pop("starts", None)
        return cls(**implied | explicit)

    def to_json(self) -> dict[str, Any]:
        """Plain data. An optax optimiser cannot be stored, and is noted as "optax"."""
        settings = vars(self) | {
            "bounds": bounds_to_json(self.bounds),
            "screen": asdict(self.screen) if isinstance(self.screen, Screen) else bool(self.screen),
            "solver": self.solver if isinstance(self.solver, str) else "optax",
        }
        return json.loads(json.dumps(settings))

    @classmethod
    def from_json(cls, settings: dict[str, Any]) -> Self:
        settings = cls().to_json() | settings  # an option that is newer than the run
        screen, solver = settings["screen"], settings["solver"]
        rebuilt: dict[str, Any] = {
            "bounds": bounds_from_json(settings["bounds"]),
            "screen": Screen(**screen) if isinstance(screen, dict) else screen,
            "solver": solver if solver in SOLVERS else SOLVERS[1],
        }
        return cls(**{name: settings[name] for name in cls.__dataclass_fields__} | rebuilt)

    @property
    def models(self) -> tuple[str, ...]:
        return AUTO_CANDIDATES if self.model == "auto" else (self.model,)

    def problem(self, model: str) -> Problem:
        family = BetaOnSupport() if self.bounds.support else FAMILIES[model]
        american = BaroneAdesiWhaley() if model == "black" else MelickThomas()
        exercise = american if self.exercise == "american" else EUROPEAN
        return Problem(replace(family, tied=self.bounds._tied), exercise, self.mean)

    def plan(self) -> Plan:
        weights = self.weights if self.weights in ("equal", "vega") else "given"
        problems = tuple(map(self.problem, self.models))
        return Plan(problems, self._solver(), self.starts, self.seed, weights)

    def _solver(self) -> Solver:
        if self.solver == SOLVERS[0]:
            return LEVENBERG
        from rndjax._engine.gradient import ProjectedGradient, default_optimiser

        return ProjectedGradient(default_optimiser() if self.solver == SOLVERS[1] else self.solver)

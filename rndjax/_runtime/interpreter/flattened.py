"""A trace as one list of equations, without calls, repeated work or unused work."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Literal

from rndjax._runtime.interpreter.numpy_primitives import CALLS


def jaxpr_of(traced: Any) -> Any:
    """The closed jaxpr of a trace, with operations that JAX builds from others spelled out."""
    return getattr(traced, "lojax", traced).jaxpr


class Step(NamedTuple):
    """An equation, with the places of its operands and results in the list of all values."""

    equation: Any
    operands: tuple[int, ...]
    results: list[int]


class Flattened:
    """A jaxpr's equations, each made once, with all calls written out but those `kept` by name."""

    def __init__(self, closed: Any, kept: Collection[str] = ()) -> None:
        self._kept = kept
        self.values: list[Any] = [None] * len(closed.in_avals)  # None until the program runs
        self.steps: list[Step] = []
        self._known: dict[Hashable, list[int]] = {}
        self.outputs = self._add(closed, range(len(self.values)))

    def _new(self, values: list[Any]) -> list[int]:
        self.values += values
        return list(range(len(self.values) - len(values), len(self.values)))

    def _literal(self, atom: Any) -> int:
        value = np.asarray(atom.val, atom.aval.dtype)
        if (key := (value.dtype, value.shape, value.tobytes())) not in self._known:
            self._known[key] = self._new([value])
        return self._known[key][0]

    def _add(self, closed: Any, inputs: Sequence[int]) -> list[int]:
        jaxpr, constants = closed.jaxpr, self._new(list(map(np.asarray, closed.consts)))
        places = dict(zip([*jaxpr.invars, *jaxpr.constvars], [*inputs, *constants], strict=True))

        def place_of(atom: Any) -> int:
            return self._literal(atom) if isinstance(atom, Literal) else places[atom]

        for equation in jaxpr.eqns:
            results = self._results(equation, tuple(map(place_of, equation.invars)))
            places.update(zip(equation.outvars, results, strict=True))
        return list(map(place_of, jaxpr.outvars))

    def _results(self, equation: Any, operands: tuple[int, ...]) -> Sequence[int]:
        name = equation.primitive.name
        if equation.effects:
            raise KeyError(name)
        if name in CALLS and equation.params.get("name") not in self._kept:
            return self._add(equation.params[CALLS[name]], operands)
        if name in ("stop_gradient", "optimization_barrier"):
            return operands
        if (key := (name, operands, *equation.params.items())) not in self._known:
            self._known[key] = self._new([None] * len(equation.outvars))
            self.steps.append(Step(equation, operands, self._known[key]))
        return self._known[key]

    def steps_for(self, wanted: Iterable[int]) -> list[tuple[Step, list[bool], set[int]]]:
        """The steps that these values need, with the results used and the operands last used."""
        needed, kept = set(wanted), []
        for step in reversed(self.steps):
            if any(used := [place in needed for place in step.results]):
                kept.append((step, used, set(step.operands) - needed))
                needed.update(step.operands)
        return kept[::-1]

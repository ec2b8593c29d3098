"""The rules for JAX's primitives on small arrays, which have a node for each element."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

import jax
import numpy as np
from jax import ShapeDtypeStruct

from rndjax._runtime.fused.elementary import FUNCTIONS
from rndjax._runtime.fused.graph import OPERATIONS, Graph, Node, NotFusable
from rndjax._runtime.interpreter.flattened import Flattened
from rndjax._runtime.interpreter.numpy_primitives import PRIMITIVES, VIEWS

REDUCTIONS = {"reduce_sum": "add", "reduce_prod": "mul"}
REDUCTIONS |= {f"reduce_{name}": name for name in ("max", "min", "and", "or")}
# NumPy does these to an array of nodes as it does to one of numbers.
_REARRANGING = VIEWS | {"copy", "concatenate", "stack", "rev"}


class ComputedIndex(NotFusable):
    """Nodes cannot be indexed by a number that is not known until the program runs."""


@cache
def _elementary(name: str, *dtypes: np.dtype) -> Flattened:
    """The trace of an elementary function of single numbers."""
    kinds = (ShapeDtypeStruct((), dtype) for dtype in dtypes)
    with jax.disable_jit():
        return Flattened(jax.make_jaxpr(FUNCTIONS[name])(*kinds))


def _known(indices: Sequence[np.ndarray]) -> list[int]:
    nodes = [node for array in indices for node in array.flat]
    if not all(node.is_constant for node in nodes):
        raise ComputedIndex("an index is computed")
    return [int(node.detail) for node in nodes]


class Elementwise:
    """The method `on_NAME` adds the primitive NAME of single nodes, and takes its parameters."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.apply, self._recipes = graph, graph.apply, cache(self._recipe)

    def rule(self, name: str, parameters: dict[str, Any]) -> Callable[..., Node] | None:
        """The function of nodes that does a primitive, or None if that is not elementwise."""
        if own := getattr(self, f"on_{name}", None):
            return partial(own, **parameters)
        if name in FUNCTIONS:
            return partial(self._function, name)
        return partial(self.apply, name) if name in OPERATIONS else None

    def _recipe(self, trace: Flattened) -> tuple[list[Any], list[Any]]:
        """The nodes of an elementary function's constants, and the rule of each of its steps."""
        constants = [n if n is None else self.graph.constant(n, n.dtype) for n in trace.values]
        return constants, [self.rule(step.primitive.name, step.params) for step, *_ in trace.steps]

    def _function(self, name: str, *nodes: Node) -> Node:
        trace = _elementary(name, *(node.dtype for node in nodes))
        constants, rules = self._recipes(trace)
        values = [*nodes, *constants[len(nodes) :]]
        for rule, (_, operands, (result,)) in zip(rules, trace.steps, strict=True):
            values[result] = rule(*[values[place] for place in operands])
        return values[trace.outputs[0]]

    def on_add_any(self, first: Node, second: Node) -> Node:
        return self.apply("add", first, second)

    def on_div(self, first: Node, second: Node) -> Node:
        if first.dtype.kind != "f":
            raise NotFusable("whole numbers are divided")
        return self.apply("div", first, second)

    def _extreme(self, is_beaten: str, first: Node, second: Node) -> Node:
        """The greater or the lesser of two nodes, which is NaN if either is."""
        apply = self.apply
        first, second = (second, first) if first.is_constant else (first, second)
        beaten = apply("or", apply(is_beaten, first, second), apply("ne", second, second))
        return apply("select", beaten, second, first)

    def on_max(self, first: Node, second: Node) -> Node:
        return self._extreme("lt", first, second)

    def on_min(self, first: Node, second: Node) -> Node:
        return self._extreme("gt", first, second)

    def on_clamp(self, low: Node, value: Node, high: Node) -> Node:
        return self.on_min(self.on_max(value, low), high)

    def on_integer_pow(self, base: Node, *, y: int) -> Node:
        one = self.graph.constant(1, base.dtype)
        product = reduce(partial(self.apply, "mul"), [base] * abs(y), one)
        return product if y >= 0 else self.apply("div", one, product)

    def on_polynomial(self, x: Node, *coefficients: Node, **_: Any) -> Node:
        return reduce(
            lambda value, each: self.apply("add", self.apply("mul", value, x), each),
            reversed(coefficients),
        )

    def on_select_n(self, which: Node, *cases: Node) -> Node:
        chosen = cases[0]
        for number, case in enumerate(cases[1:], 1):
            is_it = which
            if which.dtype != bool:
                is_it = self.apply("eq", which, self.graph.constant(number, which.dtype))
            chosen = self.apply("select", is_it, case, chosen)
        return chosen

    def on_convert_element_type(self, node: Node, *, new_dtype: Any, **_: Any) -> Node:
        return self.apply("convert", node, dtype=np.dtype(new_dtype))

    def on_bitcast_convert_type(self, node: Node, *, new_dtype: Any) -> Node:
        if node.dtype.itemsize != np.dtype(new_dtype).itemsize:
            raise NotFusable("bits are read as a type of another size")
        return self.apply("bitcast", node, dtype=np.dtype(new_dtype))


def _scatter(array: np.ndarray, index: np.ndarray, rows: np.ndarray, **parameters: Any) -> Any:
    """Do `array.at[i].set(row)` and `array.at[i:j].set(rows)`, and refuse the rest."""
    numbers = parameters["dimension_numbers"]
    whole = (1,) * (array.ndim - rows.ndim) + rows.shape
    if (
        index.shape != (1,)
        or numbers.scatter_dims_to_operand_dims != (0,)
        or numbers.inserted_window_dims not in ((), (0,))
        or whole[1:] != array.shape[1:]
        or not 0 <= (first := _known([index])[0]) <= len(array) - whole[0]
    ):
        raise NotFusable("elements are scattered")
    return np.concatenate([array[:first], rows.reshape(whole), array[first + whole[0] :]])


def unrolled_rule(
    elementwise: Elementwise, name: str, parameters: dict[str, Any]
) -> Callable[..., Any] | None:
    """The function of arrays of nodes that does a primitive, if there is one."""
    if rule := elementwise.rule(name, parameters):
        return lambda *arrays: np.frompyfunc(rule, len(arrays), 1)(*arrays)
    if name in _REARRANGING:
        return partial(PRIMITIVES[name], **parameters)
    if name in REDUCTIONS:
        pairwise: Any = elementwise.rule(REDUCTIONS[name], {})
        combine = np.frompyfunc(pairwise, 2, 1)
        return lambda array: reduce(
            lambda rest, axis: np.asarray(combine.reduce(rest, axis)),
            sorted(parameters["axes"], reverse=True),
            array,
        )
    if name == "dynamic_slice":
        return lambda array, *starts: PRIMITIVES[name](array, *_known(starts), **parameters)
    return partial(_scatter, **parameters) if name == "scatter" else None

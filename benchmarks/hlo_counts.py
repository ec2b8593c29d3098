"""What one call of a kernel costs a GPU, read from the text of its optimised HLO."""

import math
import re
from collections import Counter
from typing import NamedTuple

# These only name or regroup what is in memory already.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_FREE |= {"after-all", "add-dependency"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.+?) ([a-z][\w-]*)\((.*?)\)(?:, (.*))?$")
_ARRAY = re.compile(r"\b(pred|[a-z]+\d+)\w*\[([\d,]*)\]")
LOOP_NAME = re.compile(r"loop_[0-9a-f]{8}")


class Instruction(NamedTuple):
    size: int  # of its result, in bytes
    opcode: str
    operands: list[str]
    attributes: str

    def called(self, role: str) -> str:
        return re.search(rf"\b{role}=%([\w.-]+)", self.attributes)[1]


def _size(shape: str) -> int:
    return sum(
        math.prod(int(length) for length in lengths.split(",") if length)
        * (1 if kind == "pred" else int(re.sub(r"\D", "", kind)) // 8)
        for kind, lengths in _ARRAY.findall(shape)
    )


class Program:
    """Counts `launches`, `waits` for the host, and the `bytes` of all operands and results.

    Every instruction that is not free is a launch, which reads each operand once and whole.

    Attributes:
        once: The cost of a call, with every loop of known length multiplied out.
        each_turn: That of a turn of each other loop, by the `LOOP_NAME` of its scope.
    """

    def __init__(self, text: str) -> None:
        self._computations: dict[str, dict[str, Instruction]] = {}
        for line in text.splitlines():
            if header := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                current = self._computations["ENTRY" if header[1] else header[2]] = {}
            elif found := _INSTRUCTION.match(line):
                name, shape, opcode, operands, attributes = found.groups("")
                operands = re.findall(r"%([\w.-]+)", operands)
                current[name] = Instruction(_size(shape), opcode, operands, attributes)
            elif re.match(r"\s+(ROOT )?%", line):
                raise ValueError(f"cannot read this line of HLO: {line[:200]}")
        self.each_turn: dict[str, Counter] = {}
        self.once = self._cost("ENTRY")

    def _cost(self, computation: str) -> Counter:
        cost, instructions = Counter(), self._computations[computation]
        for each in instructions.values():
            if each.opcode == "while":
                cost += self._loop(each)
            elif each.opcode == "conditional":
                # The host reads which branch to take. The dearest is counted.
                branches = map(self._cost, re.findall(r"%([\w.-]+)", each.attributes))
                cost += Counter(waits=1) + max(branches, key=lambda branch: branch["launches"])
            elif each.opcode == "call":
                cost += self._cost(each.called("to_apply"))
            elif each.opcode not in _FREE:
                read = sum(instructions[name].size for name in set(each.operands))
                cost += Counter(launches=1, bytes=read + each.size)
        return cost

    def _loop(self, loop: Instruction) -> Counter:
        body, test = self._cost(loop.called("body")), self._cost(loop.called("condition"))
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.attributes):
            return times(int(known[1]), body)
        if not (names := LOOP_NAME.findall(loop.attributes)):
            raise ValueError(f"a loop of unknown length has no name: {loop.attributes[:300]}")
        test += Counter(waits=1)
        # Copies of one loop share a name and a count of turns. The dearest stands for them all.
        self.each_turn[names[-1]] = self.each_turn.get(names[-1], Counter()) | (body + test)
        return test


def times(count: int, cost: Counter) -> Counter:
    return Counter({name: count * amount for name, amount in cost.items()})

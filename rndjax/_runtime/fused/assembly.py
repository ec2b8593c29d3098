"""Writes a graph in LLVM's assembly language, as `kernel(count, buffers, scratch)`.

The kernel runs `count` lanes, a vector at a time. The last vector is filled up with copies of the
last lane. `buffers` is the address of the buffers' addresses, in the graph's order. The function
`room(length)` gives the bytes that `scratch` needs, where ragged arrays are at most so long.
"""

import struct

import numpy as np

from rndjax._runtime.fused.allocation import allocated
from rndjax._runtime.fused.graph import BOOL, COUNT, INDEX, Graph, Loop, Node, NotFusable
from rndjax._runtime.fused.outlining import Outliner, Piece, source

_TYPE_NAMES = {"b1": "i1", "i4": "i32", "i8": "i64", "f4": "float", "f8": "double"}
# For whole numbers, and for floats. "contract" lets a product and a sum be one instruction.
_INSTRUCTIONS = {
    "add": ("add", "fadd contract"),
    "sub": ("sub", "fsub contract"),
    "mul": ("mul", "fmul contract"),
    "div": ("sdiv", "fdiv"),
    "eq": ("icmp eq", "fcmp oeq"),
    "ne": ("icmp ne", "fcmp une"),
    **{name: (f"icmp s{name}", f"fcmp o{name}") for name in ("lt", "le", "gt", "ge")},
    "and": ("and",),
    "or": ("or",),
    "shift_left": ("shl",),
    "shift_right_arithmetic": ("ashr",),
}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor"}
# Numbers under the least normal one take an x86 core a hundred times as long, so they become zero.
_FLUSH_TO_ZERO = 0x8040
_MEMORY = "ptr %buffers, ptr %scratch"
_SCALARS = {np.dtype(code): name for code, name in _TYPE_NAMES.items()}


class _Writer:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.width, self.needed = graph, graph.width, graph.needed()
        self.places, self.cells = allocated(graph.root, self.needed)
        self.outliner = Outliner(graph, self.needed)
        widest = max((memory.dtype.itemsize for memory in self.places), default=8)
        self.cell_bytes = widest * self.width
        self.lines: list[str] = []
        self.functions: dict[str, str] = {}  # the text of what the kernel refers to, by name
        self.block = "vector"

    def kind(self, dtype: np.dtype, varies: bool = True) -> str:
        return f"<{self.width} x {_SCALARS[dtype]}>" if varies else _SCALARS[dtype]

    def named(self, expression: str) -> str:
        """Write a line that gives an expression a name of its own."""
        self.lines.append(f"%t{len(self.lines)} = {expression}")
        return f"%t{len(self.lines) - 1}"

    def splat(self, dtype: np.dtype, scalar: str) -> str:
        vector, zeros = self.kind(dtype), f"{self.kind(INDEX)} zeroinitializer"
        first = self.named(f"insertelement {vector} poison, {_SCALARS[dtype]} {scalar}, i32 0")
        return self.named(f"shufflevector {vector} {first}, {vector} poison, {zeros}")

    def value(self, node: Node, varies: bool) -> str:
        """The name of a node's value: as a vector if that is wanted, though lanes may share it."""
        if not node.is_constant:
            name = f"%n{source(node).number}"
            return self.splat(node.dtype, name) if varies and not node.varies else name
        is_float = node.dtype.kind == "f"
        number = "0x" + struct.pack(">d", node.detail).hex() if is_float else int(node.detail)
        return f"splat ({_SCALARS[node.dtype]} {number})" if varies else str(number)

    def typed(self, node: Node, varies: bool) -> str:
        return f"{self.kind(node.dtype, varies)} {self.value(node, varies)}"

    def intrinsic(self, name: str, result: str, node: Node, varies: bool) -> str:
        code = _SCALARS[node.dtype] if node.dtype.kind != "f" else f"f{8 * node.dtype.itemsize}"
        full = f"@llvm.{name}.{f'v{self.width}' * varies}{code}"
        self.functions[full] = f"declare {result} {full}({self.kind(node.dtype, varies)})"
        return f"call {result} {full}({self.typed(node, varies)})"

    def by_lane(self, dtype: np.dtype, base: str, indices: str, values: str = "") -> str:
        """A call that reads numbers, or writes these `values`, at an index for each lane."""
        scalar, vector, index_kind = _SCALARS[dtype], self.kind(dtype), self.kind(INDEX)
        name, result = (f"@write.{scalar}", "void") if values else (f"@read.{scalar}", vector)
        lines, gathered = [], "poison"
        for lane in range(self.width) if name not in self.functions else []:
            lines += [
                f"%i{lane} = extractelement {index_kind} %index, i32 {lane}",
                f"%p{lane} = getelementptr {scalar}, ptr %buffer, i32 %i{lane}",
            ]
            if values:
                lines.append(f"%x{lane} = extractelement {vector} %values, i32 {lane}")
                lines.append(f"store {scalar} %x{lane}, ptr %p{lane}")
            else:
                lines.append(f"%x{lane} = load {scalar}, ptr %p{lane}")
                lines.append(
                    f"%v{lane} = insertelement {vector} {gathered}, {scalar} %x{lane}, i32 {lane}"
                )
                gathered = f"%v{lane}"
        parameters = f"ptr %buffer, {index_kind} %index" + f", {vector} %values" * bool(values)
        head = f"define internal fastcc {result} {name}({parameters}) nounwind {{"
        end = "ret void" if values else f"ret {vector} {gathered}"
        self.functions.setdefault(name, "\n".join([head, *lines, end, "}"]))
        arguments = f"ptr {base}, {index_kind} {indices}" + f", {vector} {values}" * bool(values)
        return f"call fastcc {result} {name}({arguments})"

    def buffer(self, name: str) -> str:
        if (table := self.graph.tables.get(name)) is None:
            place = list(self.graph.buffers).index(name)
            address = self.named(f"getelementptr ptr, ptr %buffers, i32 {place}")
            return self.named(f"load ptr, ptr {address}")
        if name not in self.functions:
            text = "\\" + table.tobytes().hex("\\")
            kind = f"[{table.nbytes} x i8]"
            self.functions[name] = f'@{name} = private constant {kind} c"{text}", align 8'
        return f"@{name}"

    def in_buffer(self, node: Node) -> str:
        """The instruction of a read or a write."""
        base, dtype = self.buffer(node.detail), self.graph.dtype_of(node.detail)
        if node.varies:
            return self.by_lane(dtype, base, *(self.value(each, True) for each in node.operands))
        index, scalar = self.typed(node.operands[0], False), _SCALARS[dtype]
        return f"load {scalar}, ptr {self.named(f'getelementptr {scalar}, ptr {base}, {index}')}"

    def in_scratch(self, node: Node) -> str:
        """The instruction of a load or a store."""
        (memory, offset), (slot, *stored) = node.detail, node.operands
        place, vector, address = self.places[memory], self.kind(memory.dtype), "%scratch"
        moves = [] if slot.varies or slot.equals(0) else [self.typed(slot, False)]
        if memory.is_ragged:
            length = self.typed(self.graph.length, False)
            moves.insert(0, f"i64 {self.named(f'mul {length}, {place}')}")
        for move in (*moves, f"i64 {offset + (self.cells[0] if memory.is_ragged else place)}"):
            address = self.named(f"getelementptr [{self.cell_bytes} x i8], ptr {address}, {move}")
        if slot.varies:
            stride = self.cell_bytes // memory.dtype.itemsize
            firsts = self.named(f"mul {self.typed(slot, True)}, splat (i32 {stride})")
            indices = self.named(f"add {self.kind(INDEX)} {firsts}, {self.lane_numbers}")
            return self.by_lane(memory.dtype, address, indices)
        access = f"store {self.typed(stored[0], True)}" if stored else f"load {vector}"
        return f"{access}, ptr {address}, align {memory.dtype.itemsize}"

    @property
    def lane_numbers(self) -> str:
        return f"<{', '.join(f'i32 {lane}' for lane in range(self.width))}>"

    def conversion(self, node: Node, dtype: np.dtype) -> str:
        old, new = node.dtype.kind == "f", dtype.kind == "f"
        given, wanted = self.typed(node, node.varies), self.kind(dtype, node.varies)
        if dtype == BOOL:
            return f"{_INSTRUCTIONS['ne'][old]} {given}, zeroinitializer"
        if node.dtype == BOOL:
            instruction = "uitofp" if new else "zext"
        elif old and not new:  # NaN must become some number, so that an index can be clamped
            return f"freeze {wanted} {self.named(f'fptosi {given} to {wanted}')}"
        elif new and not old:
            instruction = "sitofp"
        elif dtype.itemsize > node.dtype.itemsize:
            instruction = "fpext" if new else "sext"
        else:
            instruction = "fptrunc" if new else "trunc"
        return f"{instruction} {given} to {wanted}"

    def expression(self, node: Node) -> str:
        operation, operands, varies = node.operation, node.operands, node.varies
        first, kind = operands[0], self.kind(node.dtype, varies)
        is_float = first.dtype.kind == "f"
        if operation in _INSTRUCTIONS:
            instruction = _INSTRUCTIONS[operation][is_float]
            if first.dtype == BOOL:  # signed, true would be -1
                instruction = instruction.replace("icmp s", "icmp u")
            return f"{instruction} {self.typed(first, varies)}, {self.value(operands[1], varies)}"
        match operation:
            case "select":
                return f"select {', '.join(self.typed(each, varies) for each in operands)}"
            case "not":
                ones = self.graph.constant(-1, first.dtype)
                return f"xor {self.typed(first, varies)}, {self.value(ones, varies)}"
            case "neg" if is_float:
                return f"fneg {self.typed(first, varies)}"
            case "neg":
                return f"sub {kind} zeroinitializer, {self.value(first, varies)}"
            case "abs" | "sqrt" | "floor" if is_float:
                return self.intrinsic(_INTRINSICS[operation], kind, first, varies)
            case "convert":
                return self.conversion(first, node.dtype)
            case "bitcast":
                return f"bitcast {self.typed(first, varies)} to {kind}"
            case "greatest":
                name = "vector.reduce.or" if first.dtype == BOOL else "vector.reduce.smax"
                return self.intrinsic(name, kind, first, True)
            case "read" | "write":
                return self.in_buffer(node)
            case "load" | "store":
                return self.in_scratch(node)
        raise NotFusable(f"there is no instruction for {operation} of {first.dtype}")

    def write_piece(self, piece: Piece) -> None:
        """Write a piece as a function of its own, and a call to that."""
        caller, self.lines, self.block = (self.lines, self.block), [], "entry"
        self.write(piece.items)
        kinds = [self.kind(node.dtype, node.varies) for node in piece.found]
        kind, results = f"{{{', '.join(kinds)}}}", "poison"
        for place, node in enumerate(piece.found):
            found = self.typed(node, node.varies)
            results = self.named(f"insertvalue {kind} {results}, {found}, {place}")
        given = [self.typed(node, node.varies) for node in piece.given]
        call = f"fastcc {kind} @piece{len(self.functions)}({', '.join([_MEMORY, *given])})"
        lines = f"define internal {call} nounwind {{", "entry:", *self.lines
        self.functions[call] = "\n".join([*lines, f"ret {kind} {results}", "}"])
        self.lines, self.block = caller
        results = self.named(f"call {call}")
        for place, node in enumerate(piece.found):
            self.lines.append(f"%n{node.number} = extractvalue {kind} {results}, {place}")

    def write(self, items: list[Node | Loop]) -> None:
        for item in self.outliner.parts(items):
            if isinstance(item, Piece):
                self.write_piece(item)
            elif isinstance(item, Loop):
                self.write_loop(item)
            elif item.operation in ("write", "store"):
                self.lines.append(self.expression(item))
            elif item.operation not in ("constant", "end", "lane"):
                self.lines.append(f"%n{item.number} = {self.expression(item)}")

    def following(self, carried: Node) -> str:
        """The next value of what a loop carries.

        A counter's is hidden behind two operations that cancel. LLVM would otherwise spend a third
        of its time on rewriting addresses, which gains nothing beside the work on vectors.
        """
        value = self.value(carried.operands[1], carried.varies)
        for _ in range(2 if carried.dtype == COUNT and not carried.varies else 0):
            value = self.named(f"xor i64 {value}, 5")
        return value

    def write_loop(self, loop: Loop) -> None:
        assert loop.condition
        carried = [node for node in loop.carried if node in self.needed]
        firsts = [self.value(node.operands[0], node.varies) for node in carried]
        name, before = f"loop{len(self.lines)}", self.block
        self.lines += [f"br label %{name}", f"{name}:", ""]
        choices_at, self.block = len(self.lines) - 1, name
        self.write(loop.head)
        going = self.value(loop.condition, False)
        if loop.condition.varies:
            going = self.named(self.intrinsic("vector.reduce.or", "i1", loop.condition, True))
        self.lines += [f"br i1 {going}, label %{name}.body, label %{name}.end", f"{name}.body:"]
        self.block = f"{name}.body"
        self.write(loop.body)
        self.lines[choices_at] = "\n".join(
            f"%n{node.number} = phi {self.kind(node.dtype, node.varies)} [{first}, %{before}], "
            f"[{self.following(node)}, %{self.block}]"
            for node, first in zip(carried, firsts, strict=True)
        )
        self.lines += [f"br label %{name}", f"{name}.end:"]
        self.block = f"{name}.end"

    def write_lanes(self) -> None:
        """Write the outer loop, which takes the lanes a vector at a time."""
        indices = self.kind(INDEX)
        self.lines += [
            "%last = sub i32 %count, 1",
            "br label %vector",
            "vector:",
            "%first = phi i32 [0, %entry], [%next, %vector.again]",
        ]
        firsts, lasts = self.splat(INDEX, "%first"), self.splat(INDEX, "%last")
        self.lines += [
            f"%lanes = add {indices} {firsts}, {self.lane_numbers}",
            f"%inside = icmp slt {indices} %lanes, {lasts}",
            f"%n{self.graph.lane.number} = select {self.kind(BOOL)} %inside, "
            f"{indices} %lanes, {indices} {lasts}",
        ]
        self.write(self.graph.root.body)
        self.lines += [
            "br label %vector.again",
            "vector.again:",
            f"%next = add i32 %first, {self.width}",
            "%more = icmp slt i32 %next, %count",
            "br i1 %more, label %vector, label %finish",
            "finish:",
        ]

    def control_register(self, verb: str, place: str) -> str:
        name = f"@llvm.x86.sse.{verb}mxcsr"
        self.functions[name] = f"declare void {name}(ptr)"
        return f"call void {name}(ptr {place})"


def assembly(graph: Graph) -> str:
    writer = _Writer(graph)
    lines, (fixed, each) = writer.lines, (count * writer.cell_bytes for count in writer.cells)
    lines += [
        "define i64 @room(i64 %length) nounwind {",
        f"%ragged = mul i64 %length, {each}",
        f"%room = add i64 %ragged, {fixed}",
        "ret i64 %room",
        "}",
        f"define void @kernel(i32 %count, {_MEMORY}) nounwind {{",
        "entry:",
        "%callers = alloca i32",
        "%ours = alloca i32",
        writer.control_register("st", "%callers"),
        "%mode = load i32, ptr %callers",
        f"%flushing = or i32 %mode, {_FLUSH_TO_ZERO}",
        "store i32 %flushing, ptr %ours",
        writer.control_register("ld", "%ours"),
    ]
    writer.write_lanes()
    lines += [writer.control_register("ld", "%callers"), "ret void", "}"]
    return "\n".join([*lines, *writer.functions.values()])

"""An interpreter of integer instructions, each of which works on a block of rows that stays in the processor's cache.

It is the same for every graph, so LLVM compiles it once, for this processor's vector unit, and a new graph costs no
compilation. numpy would spend most of its time moving each intermediate to memory and back.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from tripletfit.model.base.arrays import Ints

ROWS = 512
_LANES = 16

# LLVM's code for %r, from the operands %a, %b and %c and the constant %k. V is a vector; FROM has the other width.
_KERNELS = {
    "fill": "%r = or V %k, zeroinitializer",
    "widen": "%r = sext FROM %other to V",
    "narrow": "%r = trunc FROM %other to V",
    **{name: f"%r = {name} V %a, %b" for name in ("add", "sub", "mul", "and", "or", "xor")},
    **{f"{name}_k": f"%r = {name} V %a, %k" for name in ("shl", "ashr", "and")},
    **{f"{name}_k": f"%r = call V @llvm.{name}.SUFFIX(V %a, V %k)" for name in ("smin", "smax")},
    "less": "%holds = icmp slt V %a, %b; %r = zext MASK %holds to V",
    "select": "%holds = icmp ne V %a, zeroinitializer; %r = select MASK %holds, V %b, V %c",
    "addsub": "%ones = sub V zeroinitializer, %a; %flipped = xor V %c, %ones; %term = add V %flipped, %a; "
    "%r = add V %b, %term",
    "bit_length": "%zeros = call V @llvm.ctlz.SUFFIX(V %a, i1 false); %r = sub V %k, %zeros",
    "shift": "%places = call V @llvm.smin.SUFFIX(V %b, V %k); %r = ashr V %a, %places",
    "table": "%table = getelementptr i64, ptr %tables, i64 %constant; %words = getelementptr i64, ptr %table, V %a; "
    "%r = call V @llvm.masked.gather.SUFFIX(POINTERS %words, MASK splat (i1 true), V poison)",
}
# The commonest instructions also come with the constant as their last operand.
_KERNELS |= {
    f"{name}_k": _KERNELS[name].replace(last, "%k")
    for name, last in {"add": "%b", "less": "%b", "xor": "%b", "addsub": "%c"}.items()
}
_BOTH_WIDTHS = [key for key in product(_KERNELS, (32, 64)) if key not in (("widen", 32), ("narrow", 64))]
OPCODES = {key: number for number, key in enumerate([*_BOTH_WIDTHS, ("load", 64), ("store", 64)])}
"""By name and width. `load` copies the rows of column k into a register, and `store` those of %a into column k."""


def run(program: Ints, tables: Ints, columns: Sequence[Ints], register_bytes: int) -> None:
    """Each row of `program` is an opcode, the byte offsets of the registers r, a, b and c, and k.

    Arrays must be contiguous int64, the columns equally long, and every table address in range: nothing is checked.
    """
    engine = compiled()
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 2)(engine.get_function_address("run"))
    registers = np.empty(register_bytes + 64, np.uint8)
    addresses = np.array([column.ctypes.data for column in columns], np.uintp)
    aligned = registers.ctypes.data + -registers.ctypes.data % 64
    function(program.ctypes.data, tables.ctypes.data, addresses.ctypes.data, aligned, len(program), len(columns[0]))


@cache
def compiled() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=1, jit=True)
    module = llvm.parse_assembly(_interpreter())
    module.verify()
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def _interpreter() -> str:
    fields = "".join(
        f"%at{index} = getelementptr [6 x i64], ptr %program, i64 %step, i64 {index}\n"
        f"%field{index} = load i64, ptr %at{index}\n"
        f"%register{index} = getelementptr i8, ptr %registers, i64 %field{index}\n"
        for index in range(6)
    )
    arguments = "ptr %register1, ptr %register2, ptr %register3, ptr %register4, i64 %field5, ptr %tables, i64 %count"
    cases = " ".join(f"i64 {number}, label %{name}{bits}" for (name, bits), number in OPCODES.items())
    calls = "".join(f"{op}{bits}: call void @{op}{bits}({arguments}) br label %done\n" for op, bits in _BOTH_WIDTHS)
    column = """%entry_NAME = getelementptr ptr, ptr %columns, i64 %field5
        %column_NAME = load ptr, ptr %entry_NAME
        %rows_NAME = getelementptr i64, ptr %column_NAME, i64 %first"""
    return f"""{"".join(_kernel(name, bits) for name, bits in _BOTH_WIDTHS)}
      define void @run(ptr %program, ptr %tables, ptr %columns, ptr %registers, i64 %steps, i64 %rows) {{
      start: br label %block
      block:
        %first = phi i64 [0, %start], [%next_first, %block_done]
        %left = sub i64 %rows, %first
        %count = call i64 @llvm.smin.i64(i64 %left, i64 {ROWS})
        %bytes = mul i64 %count, 8
        br label %decode
      decode:
        %step = phi i64 [0, %block], [%next_step, %done]
        {fields}
        switch i64 %field0, label %done [{cases}]
      {calls}
      load64:  ; Rows past the end are computed too, up to a whole vector. They repeat the first, to stay in range.
        {column.replace("NAME", "in")}
        %last_row = sub i64 %count, 1
        %last_vector = and i64 %last_row, -{_LANES}
        %tail = getelementptr i64, ptr %register1, i64 %last_vector
        %single = load <1 x i64>, ptr %rows_in, align 8
        %filler = shufflevector <1 x i64> %single, <1 x i64> poison, <{_LANES} x i32> zeroinitializer
        store <{_LANES} x i64> %filler, ptr %tail, align 64
        call void @llvm.memcpy.p0.p0.i64(ptr %register1, ptr %rows_in, i64 %bytes, i1 false)
        br label %done
      store64:
        {column.replace("NAME", "out")}
        call void @llvm.memcpy.p0.p0.i64(ptr %rows_out, ptr %register2, i64 %bytes, i1 false)
        br label %done
      done:
        %next_step = add i64 %step, 1
        %more_steps = icmp slt i64 %next_step, %steps
        br i1 %more_steps, label %decode, label %block_done
      block_done:
        %next_first = add i64 %first, {ROWS}
        %more_rows = icmp slt i64 %next_first, %rows
        br i1 %more_rows, label %block, label %end
      end: ret void
      }}"""


def _kernel(name: str, bits: int) -> str:
    """One instruction as a loop over vectors."""
    vector, other = f"<{_LANES} x i{bits}>", f"<{_LANES} x i{96 - bits}>"
    words = {"V": vector, "FROM": other, "MASK": f"<{_LANES} x i1>", "POINTERS": f"<{_LANES} x ptr>"}
    body = " ".join(words.get(word, word) for word in _KERNELS[name].replace(";", "").replace("(", "( ").split())
    operands = {"a": ("ra", vector), "b": ("rb", vector), "c": ("rc", vector), "other": ("ra", other)}
    loads = "".join(
        f"%at_{operand} = getelementptr {kind}, ptr %{register}, i64 %index\n"
        f"%{operand} = load {kind}, ptr %at_{operand}, align 64\n"
        for operand, (register, kind) in operands.items()
        if f"%{operand}" in body.replace(",", " ").split()
    )
    return f"""
      define void @{name}{bits}(ptr %rr, ptr %ra, ptr %rb, ptr %rc, i64 %constant, ptr %tables, i64 %count) {{
      start:
        %scalar = {"trunc" if bits == 32 else "bitcast"} i64 %constant to i{bits}
        %single = insertelement {vector} poison, i{bits} %scalar, i32 0
        %k = shufflevector {vector} %single, {vector} poison, <{_LANES} x i32> zeroinitializer
        br label %loop
      loop:
        %index = phi i64 [0, %start], [%next, %loop]
        {loads}
        {body.replace("SUFFIX", f"v{_LANES}i{bits}")}
        %at_r = getelementptr {vector}, ptr %rr, i64 %index
        store {vector} %r, ptr %at_r, align 64
        %next = add i64 %index, 1
        %covered = mul i64 %next, {_LANES}
        %more = icmp slt i64 %covered, %count
        br i1 %more, label %loop, label %end
      end: ret void
      }}"""

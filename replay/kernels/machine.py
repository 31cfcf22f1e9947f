"""LLVM for this processor: from intermediate code to an object file, and from that to an address."""

from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding as llvm

ENTRY = "kernel"
"""The one function that an object file exports."""

_loaded: list[Any] = []
"""Code is freed with its engine, and addresses are held for the life of the process."""


@cache
def processor() -> tuple[str, str, str, str]:
    """All that an object file depends on besides its source."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


def _target() -> Any:
    triple, cpu, features, _ = processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(cpu, features, opt=2, reloc=relocation, jit=True)


def assemble(sources: list[str]) -> bytes:
    """Link modules of LLVM code, inline them into the entry, and optimise. Arithmetic is never reordered."""
    target = _target()
    module, *others = map(llvm.parse_assembly, sources)
    for other in others:
        for function in other.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:  # or it is dropped unless its caller came first
                function.linkage = "weak_odr"
        module.link_in(other)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != ENTRY:
            value.linkage = "internal"
    module.verify()
    tuning = llvm.create_pipeline_tuning_options()
    tuning.speed_level, tuning.loop_vectorization = 2, True
    tuning.loop_unrolling = False  # loops over a few arms lose more in the set-up than they gain
    passes = llvm.create_pass_builder(target, tuning)
    passes.getModulePassManager().run(module, passes)
    for value in (*module.functions, *module.global_variables):
        if value.is_declaration and value.name.startswith(("numba", "NRT", "Py", "_Py", "_ZN")):
            raise TypeError(f"A kernel may call the C library only, and this one needs {value.name}.")
    return bytes(target.emit_object(module))


def load(code: bytes) -> int:
    """The address of an object file's entry."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _loaded.append(engine)
    return int(engine.get_function_address(ENTRY))

"""Links, optimises and loads LLVM modules for this processor."""

from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import callconv, cgutils, registry

SUCCESS = (callconv.RETCODE_OK.constant, callconv.RETCODE_NONE.constant)
"""The status codes of a function that has not raised an exception."""


class Source:
    """Stands in for numba's code library. It keeps a function's IR, and the libraries that it calls."""

    recorded_timings = None

    def __init__(self) -> None:
        self.codegen = registry.cpu_target.target_context.codegen()
        self.texts: list[str] = []
        self.callees: list[Any] = []
        self.may_raise = False
        self._reload_init: set[Any] = set()

    def create_ir_module(self, name: str) -> Any:
        return self.codegen._create_empty_module(name)

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(cgutils.normalize_ir_text(str(module)))
        ends = (block.terminator for function in module.functions for block in function.blocks)
        codes = (getattr(end.return_value, "constant", None) for end in ends if isinstance(end, ir.Ret))
        self.may_raise |= any(code not in SUCCESS for code in codes)

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def _ensure_finalized(self) -> None:
        """With the next method, this lets an ordinary `njit` function call a subroutine."""

    def _get_module_for_linking(self) -> Any:
        return linked(self, ())


def host_machine(level: int) -> Any:
    """Returns a new target machine for the processor that numba is set to compile for."""
    options = {"opt": level}
    registry.cpu_target.target_context.codegen()._customize_tm_options(options)
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(**options)


def linked(source: Source, kept: tuple[str, ...]) -> Any:
    """Returns one module with a function and all that it calls. Only the functions named must be kept."""
    libraries, modules = [source], list[Any]()
    for library in libraries:
        if isinstance(library, Source):
            modules += map(llvm.parse_assembly, library.texts)
            libraries += (each for each in dict.fromkeys(library.callees) if each not in libraries)
        else:  # one of numba's own functions
            modules.append(library._get_module_for_linking().clone())
    defined = {each.name for module in modules for each in module.functions if not each.is_declaration}
    for module in modules:  # or else the linker would drop those that are not called yet
        for function in module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "weak_odr"
    while len(modules) > 1:  # in pairs, since each link takes as long as both modules are large
        modules.append(modules.pop(0))
        modules[-1].link_in(modules.pop(0))
    for name in defined.difference(kept):
        modules[0].get_function(name).linkage = "linkonce_odr"  # dropped once it is inlined everywhere
    return modules[0]


def object_code(module: Any, vectorise: bool) -> bytes:
    """Optimises a kernel's module, and returns its machine code."""
    module.verify()
    level = 3 if vectorise else 2
    machine, tuning = host_machine(level), llvm.create_pipeline_tuning_options(speed_level=level)
    tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = vectorise
    tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    for function in module.functions:
        if function.linkage == llvm.Linkage.linkonce_odr:
            function.linkage = "internal"
    assert not any(each.name.startswith("NRT_") for each in module.functions), "kernels count no references"
    return bytes(machine.emit_object(module))


def loaded(code: bytes) -> Any:
    """Returns an execution engine that holds some machine code for as long as it lasts."""
    machine, empty = host_machine(0), llvm.parse_assembly("")
    empty.triple = llvm.get_process_triple()
    engine = llvm.create_mcjit_compiler(empty, machine)
    engine.set_object_cache(getbuffer_func=lambda _module: code)
    engine.finalize_object()
    return engine

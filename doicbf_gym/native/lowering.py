"""Has Numba stop at LLVM's intermediate code.

Left alone, it optimises and assembles every kernel together with all that it calls, and tunes loops for long arrays.
We need one pass over each entry, tuned for short ones. This takes less than half the time and gives faster code. If a
later Numba no longer calls these hooks, kernels are merely compiled its way again.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from doicbf_gym.native.loader import machine


class _Unoptimised(JITCodeLibrary):
    _shared_module: Any = None  # What Numba links into callers

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "internal")):
            for function in module.functions:
                if not function.is_declaration and function.linkage != llvm.Linkage.internal:
                    function.linkage = linkage
        passes = llvm.create_new_module_pass_manager()  # Leaves Numba's own engine nothing to assemble.
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, llvm.create_pass_builder(machine(), llvm.create_pipeline_tuning_options()))

    def get_llvm_str(self) -> str:
        return str(self._shared_module or self._final_module)


class LoweringOnly(Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *others: Any) -> None:
        super().__init__(typing_context, target_context, _Unoptimised(target_context.codegen(), "kernel"), *others)

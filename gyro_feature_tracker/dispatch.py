"""numba's dispatcher, without the work that numba does for code that never runs.

A kernel holds its own copy of each function that it calls. numba would also wrap every such function for Python,
optimize it and turn it into machine code, and do all that again for each constant that it is called with.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler_lock, registry, types

_Dispatcher: Any = registry.CPUDispatcher
_Library: Any = codegen.JITCodeLibrary
_unliteral: Any = types.unliteral


class Kernel(_Dispatcher):  # type: ignore[misc]
    """A function as Python calls it."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._callee = _Callee(function, {}, options | {"no_cpython_wrapper": True})
        super().__init__(function, {}, options)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def compile(self, signature: Any) -> Any:
        """Or load it from the cache."""
        with compiler_lock.global_compiler_lock, _sparing(self.targetctx.codegen()), self._cache.locked():
            return super().compile(signature)


class _Callee(_Dispatcher):  # type: ignore[misc]
    """The same function as kernels call it."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(list(map(_unliteral, arguments)), keywords)


class _SparingLibrary(_Library):  # type: ignore[misc]
    """One function's code. If Python cannot call it, it is only kept for its callers to link."""

    _is_callee = False

    @classmethod
    def _unserialize(cls, generator: Any, state: Any) -> Any:
        """Only Python calls what is in the cache, so its IR, which is kept for linking, can go."""
        library = super()._unserialize(generator, state)
        library._shared_module.close()
        return library

    def add_ir_module(self, module: Any) -> None:
        names = [function.name for function in module.functions if not function.is_declaration]
        self._is_callee |= any(name.startswith("_ZN") for name in names)
        self._is_callee &= not any(name.startswith("_ZN7cpython") for name in names)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if self._is_callee:
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if not self._is_callee:
            super()._optimize_final_module()

    def _finalize_specific(self) -> None:
        if self._is_callee:
            self._finalized = True
            self._get_module_for_linking()
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        super()._finalize_specific()


@contextlib.contextmanager
def _sparing(generator: Any) -> Iterator[None]:
    """Other users of numba in this process are left alone. The compiler's garbage can wait."""
    library, collects = generator._library_class, gc.isenabled()
    generator._library_class = _SparingLibrary
    gc.disable()
    try:
        yield
    finally:
        generator._library_class = library
        if collects:
            gc.enable()

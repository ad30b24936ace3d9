"""The list by which kernels are compiled ahead on first use."""

import inspect
from importlib import import_module

from seastar_sdr.runtime.precompiling import compile_kernel, listed_kernels


def test_every_listed_kernel_exists_and_takes_the_listed_arguments():
    kernels = listed_kernels(["receiving", "products"])
    assert len(kernels) > 10
    for module, name, *arguments in kernels:
        kernel = getattr(import_module(module), name)
        assert len(inspect.signature(kernel.py_func).parameters) == len(arguments), name
        compile_kernel(module, name, *arguments)
        assert kernel.signatures, name

"""From LLVM's intermediate code to a function in memory, by way of a cache on disk."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding

from fe_efa.support.caches import cache_folder

_DIGEST_BYTES = 32


@cache
def _features() -> str:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell them on every system
        return ""


def is_x86() -> bool:
    """Whether the processor belongs to the x86 family."""
    return binding.get_process_triple().startswith("x86")


def has_wide_vectors() -> bool:
    """Whether the processor has AVX-512, where shuffles cost less than loads across cache lines."""
    return "+avx512f" in _features()


def lanes_of(dtype: np.dtype) -> int:
    """How many numbers of that type fit into a vector register of this processor."""
    return (64 if has_wide_vectors() else 32) // dtype.itemsize


def _target() -> Any:
    features = _features()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(binding.get_host_cpu_name(), features, opt=2, jit=True)


@cache
def _loader() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _target())


@cache
def load_function(text: str, name: str) -> int:
    """Compile or load the LLVM module in `text`, and return the address of the named function."""
    # The ranks of a cluster may share a home folder and differ in their processors.
    about = f"{llvmlite.__version__} {binding.get_host_cpu_name()} {_features()} {text}"
    symbol = f"{name}_{hashlib.sha256(about.encode()).hexdigest()[:24]}"
    path = cache_folder("sweeps") / symbol
    code = _stored(path)
    if code is None:
        code = _compile(text.replace(f'@"{name}"', f'@"{symbol}"'))
        _store(path, code)
    loader = _loader()
    loader.add_object_file(binding.ObjectFileRef.from_data(code))
    loader.finalize_object()
    return loader.get_function_address(symbol)


def _compile(text: str) -> bytes:
    """The object code of a module. Kernels are written vectorised, so LLVM need only tidy up."""
    target = _target()
    module = binding.parse_assembly(text)
    module.triple = target.triple
    module.data_layout = str(target.target_data)
    module.verify()
    options = binding.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = False
    options.loop_vectorization = False
    options.slp_vectorization = False
    passes = binding.create_pass_builder(target, options)
    passes.getModulePassManager().run(module, passes)
    return target.emit_object(module)


def _stored(path: Path) -> bytes | None:
    """The object code in a cache file, or None if the file is missing or damaged."""
    with suppress(OSError):
        data = path.read_bytes()
        code = data[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == data[:_DIGEST_BYTES]:
            return code
    return None


def _store(path: Path, code: bytes) -> None:
    """Write object code to the cache. A failure is ignored, since it only costs time."""
    with suppress(OSError):
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)

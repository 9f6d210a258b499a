"""Imported at every start of Python in the image, so that its compiled kernels serve other machines too.

numba keys its cache by the processor's exact model and features. Naming a family in their place gives one key for all
its members. An x86 processor from before AVX2 falls outside the family, and compiles its own kernels on first use.
"""

import os

_X86_64_V3 = {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}


def family(cpuinfo_path: str = "/proc/cpuinfo") -> str:
    try:
        with open(cpuinfo_path) as cpuinfo:
            flags = next((line.split() for line in cpuinfo if line.startswith("flags")), ())
    except OSError:
        flags = ()
    return "x86-64-v3" if _X86_64_V3.issubset(flags) else "generic"


if "NUMBA_CPU_NAME" not in os.environ:
    os.environ.update(NUMBA_CPU_NAME=family(), NUMBA_CPU_FEATURES="")

"""Turns kernels (Numba) and traced expressions (CasADi) into machine code that shares plain records.

A kernel is compiled once, for every system: it reaches a model through function pointers in a record.
A model is a few thousand scalar operations, which LLVM compiles in a fraction of a second.
"""

from doicbf_gym.native.kernels import Entry, kernel
from doicbf_gym.native.pointers import Indices, Record, Vector, index_scratch, scratch, tail
from doicbf_gym.native.table import Table
from doicbf_gym.native.tape import Block, Traced

__all__ = [
    "Block",
    "Entry",
    "Indices",
    "Record",
    "Table",
    "Traced",
    "Vector",
    "index_scratch",
    "kernel",
    "scratch",
    "tail",
]

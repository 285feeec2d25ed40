# Compiled queries: a Cython function that the C++ sampler calls directly, without the GIL.
#
#     from edgecore.custom cimport compiled_query
#
#     cdef double gap(const double* values, int size) noexcept nogil:
#         return values[0] - values[size - 1]
#
#     gap_function = compiled_query(gap)    # for edgecore.Query.custom("gap", gap_function)
#
# `values` holds one sample of the query's quantities, in the sensors' own units. The function must
# return a finite number for any values, and keep no state: several threads call it at once.

from cpython.pycapsule cimport PyCapsule_New

ctypedef double (*QueryFunction)(const double* values, int size) noexcept nogil

cdef inline object compiled_query(QueryFunction function):
    return PyCapsule_New(<void*>function, "edgecore.query", NULL)

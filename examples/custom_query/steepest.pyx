"""A compiled query: the largest difference between neighbours in a row of sensors."""

from libc.math cimport fabs, fmax

from edgecore.custom cimport compiled_query


cdef double steepest_step(const double* values, int size) noexcept nogil:
    cdef double largest = 0
    cdef int i
    for i in range(1, size):
        largest = fmax(largest, fabs(values[i] - values[i - 1]))
    return largest


steepest = compiled_query(steepest_step)

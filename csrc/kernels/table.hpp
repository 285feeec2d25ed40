// Fills a table of kernels from the functions of these names in the including file.
#pragma once

#define EDGECORE_MATRIX_KERNELS(T) {multiply<T>, combine_rows<T>, mirror_upper<T>, transpose<T>}

#define EDGECORE_NAMED_KERNELS(set)                               \
  extern const Kernels kernels_##set;                             \
  const Kernels kernels_##set = {#set,                            \
                                 EDGECORE_MATRIX_KERNELS(double), \
                                 EDGECORE_MATRIX_KERNELS(float),  \
                                 scale_both_sides,                \
                                 subtract_outer,                  \
                                 narrow,                          \
                                 scale_columns,                   \
                                 column_dots,                     \
                                 row_dots,                        \
                                 cholesky,                        \
                                 solve_lower,                     \
                                 tile_max,                        \
                                 tile_argmax,                     \
                                 tile_count,                      \
                                 tile_spread,                     \
                                 tile_bend,                       \
                                 scatter_winners,                 \
                                 hyperbolic_sine,                 \
                                 summarize,                       \
                                 bisect,                          \
                                 add_chances,                     \
                                 edge_terms,                      \
                                 power_series,                    \
                                 student_tails,                   \
                                 weigh_blocks,                    \
                                 reflect,                         \
                                 bend_features,                   \
                                 powers_of_two,                   \
                                 round_to_levels,                 \
                                 pair_covariances,                \
                                 add_by_member}

// The second step expands `set` when it is itself a macro.
#define EDGECORE_KERNELS(set) EDGECORE_NAMED_KERNELS(set)

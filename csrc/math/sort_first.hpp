#pragma once

#include <algorithm>
#include <span>

namespace edgecore {

// As std::partial_sort, whose heap is slow unless the first are very few.
template <class IsBefore>
void sort_first(std::span<int> items, int count, IsBefore is_before) {
  const auto last = items.begin() + count;
  if (count <= 8) {
    std::partial_sort(items.begin(), last, items.end(), is_before);
  } else {
    std::nth_element(items.begin(), last, items.end(), is_before);
    std::sort(items.begin(), last, is_before);
  }
}

}  // namespace edgecore

#include "math/archive.hpp"

namespace edgecore {

void Archive::symmetric(const char* name, Matrix<double>& matrix) const {
  const int size = matrix.rows();
  std::vector<double> triangle;
  for (int i = 0; i < size; ++i) {
    triangle.insert(triangle.end(), matrix[i] + i, matrix[i] + size);
  }
  numbers(name, triangle);
  auto entry = triangle.begin();
  for (int i = 0; is_loading() && i < size; ++i) {
    for (int j = i; j < size; ++j) {
      matrix[i][j] = matrix[j][i] = *entry++;
    }
  }
}

bool Archive::has(const char* name) const {
  return !is_loading() || fields_->find(prefix_ + name).has_value();
}

void Archive::add(const char* name, std::size_t count, bool is_single) const {
  fields_->add(prefix_ + name, count, is_single);
}

bool Archive::find(const char* name, std::size_t count) const {
  const std::optional<std::size_t> stored = fields_->find(prefix_ + name);
  if (stored && *stored != count) {
    throw InputError("the state's " + prefix_ + name + " has " + std::to_string(*stored) +
                     " numbers; this engine needs " + std::to_string(count));
  }
  return stored.has_value();
}

std::span<double> Archive::next(const char* name, std::size_t left) const {
  const std::span<double> piece = fields_->next();
  if (piece.size() > left || (is_loading() && piece.empty())) {
    throw InputError("the state's " + prefix_ + name + " is not as long as it says");
  }
  if (is_loading() && !std::ranges::all_of(piece, [](double x) { return std::isfinite(x); })) {
    throw InputError("the state's " + prefix_ + name + " holds NaN or infinity");
  }
  return piece;
}

}  // namespace edgecore

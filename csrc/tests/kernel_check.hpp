// Runs one piece of work on every instruction set, and compares each with the reference.
#pragma once

#include <doctest.h>

#include <array>
#include <cmath>
#include <string>
#include <vector>

#include "math/matrix.hpp"
#include "math/random.hpp"

namespace edgecore::testing {

// Each side of every vector width and register block.
inline constexpr std::array kSizes{1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 20, 31, 33, 49, 64, 65, 83};

// The inputs and results of one run. Every run draws the same inputs.
class Trial {
 public:
  // The padding gets numbers too: no result may depend on it.
  template <class T>
  Matrix<T> matrix(int rows, int columns, double low = -1, double high = 1) {
    Matrix<T> drawn(rows, columns);
    fill(drawn[0], padded<T>(rows) * drawn.read().stride, low, high);
    return drawn;
  }

  template <class T>
  Array<T> array(int size, double low = -1, double high = 1) {
    Array<T> drawn(size);
    fill(drawn.data(), padded<T>(size), low, high);
    return drawn;
  }

  void keep(double value) { results_.push_back(value); }

  template <class T>
  void keep(const Array<T>& values) {
    results_.insert(results_.end(), values.begin(), values.end());
  }

  template <class T>
  void keep(const Matrix<T>& values, Shape shape = Shape::kFull) {
    for (int i = 0; i < values.rows(); ++i) {
      for (int j = shape == Shape::kUpperResult ? i : 0; j < values.columns(); ++j) {
        keep(values[i][j]);
      }
    }
  }

  [[nodiscard]] const std::vector<double>& results() const { return results_; }

 private:
  template <class T>
  void fill(T* values, std::ptrdiff_t count, double low, double high) {
    for (std::ptrdiff_t i = 0; i < count; ++i) {
      values[i] = static_cast<T>(low + (high - low) * random_.uniform());
    }
  }

  Random random_{1};
  std::vector<double> results_;
};

// Absolute below 1, relative above. NaN if any result is.
inline double largest_error(const std::vector<double>& found, const std::vector<double>& wanted) {
  double largest = 0;
  for (std::size_t i = 0; i < wanted.size() && !std::isnan(largest); ++i) {
    largest =
        std::max(std::abs(found[i] - wanted[i]) / std::max(std::abs(wanted[i]), 1.0), largest);
  }
  return largest;
}

// Calls work(kernels, trial) for each instruction set.
template <class Work>
void check_against_reference(double tolerance, Work work) {
  std::vector<const Kernels*> sets = available_kernels();
  Trial reference;
  work(*sets.back(), reference);
  REQUIRE(!reference.results().empty());
  sets.pop_back();
  for (const Kernels* set : sets) {
    const std::string instruction_set = set->name;
    CAPTURE(instruction_set);
    Trial trial;
    work(*set, trial);
    CHECK(largest_error(trial.results(), reference.results()) <= tolerance);
  }
}

// Calls work(kernels, trial, size) for each instruction set and each of kSizes.
template <class Work>
void check_every_size(double tolerance, Work work) {
  for (const int size : kSizes) {
    CAPTURE(size);
    check_against_reference(tolerance,
                            [&](const Kernels& set, Trial& trial) { work(set, trial, size); });
  }
}

}  // namespace edgecore::testing

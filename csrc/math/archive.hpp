// Saves a state as named lists of numbers, or loads it from them.
//
// A part lists its fields once, in an `archive` method that serves both ways. A field that is
// missing on loading keeps its value, so what an older release saved still loads.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <functional>
#include <limits>
#include <map>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "math/input_error.hpp"
#include "math/matrix.hpp"

namespace edgecore {

using Fields = std::map<std::string, std::vector<double>>;

inline constexpr double kEndless = 1e100;  // stands for infinity, which files do not hold

class Archive {
 public:
  static Archive saving_to(Fields& fields) { return {&fields, nullptr, ""}; }
  static Archive loading_from(const Fields& fields) { return {nullptr, &fields, ""}; }

  // The same archive, with "name." before each field's name.
  [[nodiscard]] Archive part(const char* name) const { return {out_, in_, prefix_ + name + '.'}; }
  [[nodiscard]] bool is_loading() const { return in_ != nullptr; }
  [[nodiscard]] bool has(const char* name) const {
    return !is_loading() || in_->contains(prefix_ + name);
  }

  template <class T>
  void number(const char* name, T& value) const {
    exchange(name, 1, [&](std::size_t) -> T& { return value; });
  }

  template <class Range>
  void numbers(const char* name, Range& values) const {
    exchange(name, values.size(), [&](std::size_t i) -> auto& { return values.data()[i]; });
  }

  // One member of each record.
  template <class Range, class Member>
  void column(const char* name, Range& records, Member member) const {
    exchange(name, records.size(), [&](std::size_t i) -> auto& { return records[i].*member; });
  }

  // Each record, or what `part_of` gives of it, as the row of doubles that it is made of.
  template <class Range, class PartOf = std::identity>
  void rows(const char* name, Range& records, PartOf part_of = {}) const {
    using Part = std::remove_reference_t<std::invoke_result_t<PartOf, decltype(records[0])>>;
    using Row = std::array<double, sizeof(Part) / sizeof(double)>;
    constexpr std::size_t kWidth = std::tuple_size_v<Row>;
    Row row{};
    if (!is_loading()) {
      exchange(name, records.size() * kWidth, [&](std::size_t i) -> double& {
        if (i % kWidth == 0) {
          row = std::bit_cast<Row>(std::invoke(part_of, records[i / kWidth]));
        }
        return row[i % kWidth];
      });
      return;
    }
    const std::span<const double> stored = find(name, records.size() * kWidth);
    for (std::size_t i = 0; i < stored.size() / kWidth; ++i) {
      std::ranges::transform(stored.subspan(i * kWidth, kWidth), row.begin(),
                             [](double number) { return std::clamp(number, -kEndless, kEndless); });
      std::invoke(part_of, records[i]) = std::bit_cast<Part>(row);
    }
  }

  // Column by column, so that what belongs to one sensor stays together.
  template <class T>
  void columns(const char* name, Matrix<T>& matrix) const {
    const auto rows = static_cast<std::size_t>(matrix.rows());
    exchange(name, rows * matrix.columns(),
             [&](std::size_t i) -> T& { return matrix[static_cast<int>(i % rows)][i / rows]; });
  }

  // The upper triangle, row by row.
  void symmetric(const char* name, Matrix<double>& matrix) const;

 private:
  Archive(Fields* out, const Fields* in, std::string prefix)
      : out_(out), in_(in), prefix_(std::move(prefix)) {}

  // The field's numbers, or none if it is missing. Throws unless there are `count` of them.
  [[nodiscard]] std::span<const double> find(const char* name, std::size_t count) const;
  [[nodiscard]] std::span<double> add(const char* name, std::size_t count) const;

  template <class Element>
  void exchange(const char* name, std::size_t count, Element element) const {
    using T = std::remove_reference_t<decltype(element(0))>;
    std::size_t i = 0;
    if (!is_loading()) {
      for (double& stored : add(name, count)) {
        stored = std::clamp(static_cast<double>(element(i++)), -kEndless, kEndless);
      }
      return;
    }
    for (const double stored : find(name, count)) {
      element(i++) = bounded<T>(stored);
    }
  }

  // A damaged count or slot must not overflow in the sums that it enters.
  template <class T>
  static T bounded(double stored) {
    if constexpr (std::is_same_v<T, double> || std::is_same_v<T, bool>) {
      return static_cast<T>(stored);
    } else if constexpr (std::is_same_v<T, float>) {
      return static_cast<T>(std::clamp(stored, -1e30, 1e30));
    } else if constexpr (sizeof(T) == 1) {
      return static_cast<T>(static_cast<int>(std::clamp(stored, 0.0, 127.0)));
    } else {
      constexpr double kLargest = sizeof(T) < sizeof(double) ? 0x1p30 : 0x1p53;
      return static_cast<T>(std::clamp(stored, -kLargest, kLargest));
    }
  }

  Fields* out_;
  const Fields* in_;
  std::string prefix_;
};

}  // namespace edgecore

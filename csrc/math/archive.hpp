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
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "math/input_error.hpp"
#include "math/matrix.hpp"

namespace edgecore {

// Where fields go to or come from. They pass a piece at a time, since a large site has no memory
// for a second copy of its state.
class FieldStream {
 public:
  FieldStream() = default;
  FieldStream(const FieldStream&) = delete;
  FieldStream(FieldStream&&) = delete;
  FieldStream& operator=(const FieldStream&) = delete;
  FieldStream& operator=(FieldStream&&) = delete;
  virtual ~FieldStream() = default;

  // Begins to save a field. `is_single` says that a float holds each of its numbers.
  virtual void add(const std::string& name, std::size_t count, bool is_single) = 0;
  // Begins to load a field, and returns its count, or nothing if it is missing.
  virtual std::optional<std::size_t> find(const std::string& name) = 0;
  // The field's next piece, to fill or to read. It is empty once no more is wanted, or there.
  virtual std::span<double> next() = 0;
};

inline constexpr double kEndless = 1e100;  // stands for infinity, which files do not hold

class Archive {
 public:
  static Archive saving_to(FieldStream& fields) { return {&fields, false, ""}; }
  static Archive loading_from(FieldStream& fields) { return {&fields, true, ""}; }

  // The same archive, with "name." before each field's name.
  [[nodiscard]] Archive part(const char* name) const {
    return {fields_, is_loading_, prefix_ + name + '.'};
  }
  [[nodiscard]] bool is_loading() const { return is_loading_; }
  [[nodiscard]] bool has(const char* name) const;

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
    const auto stage = [&](std::size_t i) -> double& {
      if (!is_loading() && i % kWidth == 0) {
        row = std::bit_cast<Row>(std::invoke(part_of, records[i / kWidth]));
      }
      return row[i % kWidth];
    };
    if (!is_loading()) {
      save(name, records.size() * kWidth, stage);
      return;
    }
    load(name, records.size() * kWidth, [&](std::size_t i, double stored) {
      stage(i) = std::clamp(stored, -kEndless, kEndless);
      if (i % kWidth == kWidth - 1) {
        std::invoke(part_of, records[i / kWidth]) = std::bit_cast<Part>(row);
      }
    });
  }

  // Column by column, so that what belongs to one sensor stays together.
  template <class T>
  void columns(const char* name, Matrix<T>& matrix) const {
    int row = -1;
    int column = 0;
    exchange(name, static_cast<std::size_t>(matrix.rows()) * matrix.columns(),
             [&](std::size_t) -> T& {
               if (++row == matrix.rows()) {
                 row = 0;
                 ++column;
               }
               return matrix[row][column];
             });
  }

  // The upper triangle, row by row.
  void symmetric(const char* name, Matrix<double>& matrix) const;

 private:
  Archive(FieldStream* fields, bool is_loading, std::string prefix)
      : fields_(fields), is_loading_(is_loading), prefix_(std::move(prefix)) {}

  void add(const char* name, std::size_t count, bool is_single) const;
  // Whether the field is there. Throws unless it has `count` numbers.
  [[nodiscard]] bool find(const char* name, std::size_t count) const;
  // Its next piece, of at most `left` numbers. Throws if one that is loaded is not finite.
  [[nodiscard]] std::span<double> next(const char* name, std::size_t left) const;

  // `element` is called with each index in order.
  template <class Element>
  void exchange(const char* name, std::size_t count, Element element) const {
    using T = std::remove_reference_t<decltype(element(0))>;
    if (is_loading()) {
      load(name, count, [&](std::size_t i, double stored) { element(i) = bounded<T>(stored); });
    } else {
      save(name, count, element);
    }
  }

  template <class Element>
  void save(const char* name, std::size_t count, Element element) const {
    using T = std::remove_reference_t<decltype(element(0))>;
    add(name, count, std::is_same_v<T, float> || sizeof(T) == 1);
    std::size_t i = 0;
    for (auto piece = next(name, count); !piece.empty(); piece = next(name, count - i)) {
      for (double& stored : piece) {
        stored = std::clamp(static_cast<double>(element(i++)), -kEndless, kEndless);
      }
    }
  }

  template <class Put>
  void load(const char* name, std::size_t count, Put put) const {
    for (std::size_t i = find(name, count) ? 0 : count; i < count;) {
      for (const double stored : next(name, count - i)) {
        put(i++, stored);
      }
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

  FieldStream* fields_;
  bool is_loading_;
  std::string prefix_;
};

}  // namespace edgecore

// What a client asks for: a function of some of the quantities.
#pragma once

#include <cstdint>
#include <limits>
#include <memory>
#include <vector>

#include "model/range.hpp"

namespace edgecore {

// A function that only sampling can handle. It may be called from several threads at once.
class Function {
 public:
  virtual ~Function() = default;
  // `samples` holds `count` rows of `size` quantities, and may be overwritten.
  virtual void evaluate(double* samples, int count, int size, double* out) const = 0;
};

// The signature of a compiled query, as edgecore/custom.pxd declares it.
using CompiledQuery = double (*)(const double* values, int size);

class CompiledFunction final : public Function {
 public:
  explicit CompiledFunction(CompiledQuery function) : function_(function) {}

  void evaluate(double* samples, int count, int size, double* out) const override {
    for (int s = 0; s < count; ++s, samples += size) {
      out[s] = function_(samples, size);
    }
  }

 private:
  CompiledQuery function_;
};

// `function`, handed its quantities in the order of `members` though the samples' are ascending.
std::shared_ptr<const Function> in_order(std::shared_ptr<const Function> function,
                                         const std::vector<int>& members);

enum class QueryKind : std::uint8_t {
  kState,
  kMean,
  kVariance,
  kMax,
  kMin,
  kCount,
  kQuantile,
  kCustom,
};

// From a quantity's own unit to a query's. The factor is positive, so it keeps the values' order.
struct Conversion {
  double factor = 1;
  double offset = 0;

  [[nodiscard]] double apply(double value) const { return factor * value + offset; }
};

struct Query {
  QueryKind kind = QueryKind::kState;
  std::vector<int> members;                               // the quantities it covers, ascending
  double low = -std::numeric_limits<double>::infinity();  // the range of a count or a chance
  double high = std::numeric_limits<double>::infinity();
  double level = 0.5;         // of a quantile
  double interval_scale = 1;  // on the interval's half-widths
  std::shared_ptr<const Function> function;
  bool is_sum = false;  // for a mean: it is not divided by the number of members
  // For a mean, whether it is outside the range; for a count, whether any member is.
  bool is_chance = false;
  // Empty, or one for each of the model's quantities, so that members can be dropped. The range
  // and the answer are in the unit that they lead to. A state query has none, and those of `each`
  // lead to each point's spread.
  std::vector<Conversion> conversions;
  bool is_each = false;  // for a state: its errors count by their size, each in its own spread

  [[nodiscard]] bool is_converted() const { return !conversions.empty(); }
  [[nodiscard]] Conversion conversion(int quantity) const {
    return is_converted() ? conversions[quantity] : Conversion{};
  }
  // The range in a quantity's own unit.
  [[nodiscard]] Range range_of(int quantity) const;
  // What each member counts for in a mean or a sum.
  [[nodiscard]] double share() const {
    return is_sum ? 1 : 1 / static_cast<double>(members.size());
  }
  [[nodiscard]] bool is_extreme() const {
    return kind == QueryKind::kMax || kind == QueryKind::kMin;
  }
};

// Throws unless `query` can be asked of `quantities` quantities.
void validate(const Query& query, int quantities);

// The query's value for each of `count` rows of its members' values, each in its own unit. The rows
// may be overwritten. A state query has no single value, and gives the mean.
void evaluate(const Query& query, double* samples, int count, double* out);
// The same, but for a chance it gives the mean or the count that decides it.
void evaluate_statistic(const Query& query, double* samples, int count, double* out);
// The same again, for rows that are in the query's unit already. Not for a count.
void evaluate_converted(const Query& query, double* samples, int count, double* out);

}  // namespace edgecore

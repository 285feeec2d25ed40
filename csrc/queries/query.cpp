#include "queries/query.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>
#include <utility>

#include "math/input_error.hpp"
#include "math/matrix.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

double average(const double* values, int size) {
  return std::accumulate(values, values + size, 0.0) / size;
}

double sample_variance(const double* values, int size) {
  const double mean = average(values, size);
  double sum = 0;
  for (int m = 0; m < size; ++m) {
    sum += square(values[m] - mean);
  }
  return sum / (size - 1);
}

// Interpolates between order statistics, as NumPy does.
double quantile(double* values, int size, double level) {
  const double position = level * (size - 1);
  const int rank = static_cast<int>(position);
  std::nth_element(values, values + rank, values + size);
  if (rank == position) {
    return values[rank];
  }
  const double next = *std::min_element(values + rank + 1, values + size);
  return values[rank] + (position - rank) * (next - values[rank]);
}

double built_in(const Query& query, double* values, int size) {
  switch (query.kind) {
    case QueryKind::kVariance:
      return sample_variance(values, size);
    case QueryKind::kMax:
      return *std::max_element(values, values + size);
    case QueryKind::kMin:
      return *std::min_element(values, values + size);
    case QueryKind::kCount:
      return static_cast<double>(std::count_if(values, values + size, [&](double value) {
        return query.low <= value && value <= query.high;
      }));
    case QueryKind::kQuantile:
      return quantile(values, size, query.level);
    default:
      return average(values, size) * (query.is_sum ? size : 1);
  }
}

class Reordered final : public Function {
 public:
  Reordered(std::shared_ptr<const Function> function, std::vector<int> swaps)
      : function_(std::move(function)), swaps_(std::move(swaps)) {}

  void evaluate(double* samples, int count, int size, double* out) const override {
    double* row = samples;
    for (int s = 0; s < count; ++s, row += size) {
      for (int i = 0; i < size; ++i) {
        std::swap(row[i], row[swaps_[i]]);
      }
    }
    function_->evaluate(samples, count, size, out);
  }

 private:
  std::shared_ptr<const Function> function_;
  std::vector<int> swaps_;  // in place, since threads share this and nothing may be allocated
};

}  // namespace

std::shared_ptr<const Function> in_order(std::shared_ptr<const Function> function,
                                         const std::vector<int>& members) {
  if (std::ranges::is_sorted(members)) {
    return function;
  }
  std::vector<int> row = members;
  std::ranges::sort(row);
  std::vector<int> swaps(row.size());
  for (int i = 0; i < size_of(row); ++i) {
    swaps[i] = static_cast<int>(std::find(row.begin() + i, row.end(), members[i]) - row.begin());
    std::swap(row[i], row[swaps[i]]);
  }
  return std::make_shared<Reordered>(std::move(function), std::move(swaps));
}

void validate(const Query& query, int quantities) {
  const std::vector<int>& members = query.members;
  require(!members.empty() && members.front() >= 0 && members.back() < quantities &&
              std::ranges::adjacent_find(members, std::greater_equal{}) == members.end(),
          "a query's members must be ascending indices of quantities");
  require(query.kind != QueryKind::kVariance || members.size() > 1,
          "a variance needs at least two quantities");
  require(query.kind != QueryKind::kCustom || query.function != nullptr,
          "a custom query needs a function");
  require(!query.is_chance || query.kind == QueryKind::kMean || query.kind == QueryKind::kCount,
          "a chance is that of a mean or a count");
  require(query.low <= query.high && query.level >= 0 && query.level <= 1,
          "a query's range or level is invalid");
}

void evaluate(const Query& query, double* samples, int count, double* out) {
  evaluate_statistic(query, samples, count, out);
  for (int s = 0; query.is_chance && s < count; ++s) {
    out[s] = static_cast<double>(query.kind == QueryKind::kCount
                                     ? out[s] < size_of(query.members)
                                     : out[s] < query.low || out[s] > query.high);
  }
}

void evaluate_statistic(const Query& query, double* samples, int count, double* out) {
  const int size = size_of(query.members);
  if (query.kind == QueryKind::kCustom) {
    query.function->evaluate(samples, count, size, out);
    require(std::all_of(out, out + count, [](double value) { return std::isfinite(value); }),
            "a custom query returned NaN or infinity: it must be finite for any readings");
    return;
  }
  for (int s = 0; s < count; ++s, samples += size) {
    out[s] = built_in(query, samples, size);
  }
}

}  // namespace edgecore

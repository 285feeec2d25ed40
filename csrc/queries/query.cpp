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

double count_inside(const Query& query, const double* values, int size) {
  int count = 0;
  for (int m = 0; m < size; ++m) {
    const auto [low, high] = query.range_of(query.members[m]);
    count += static_cast<int>(low <= values[m] && values[m] <= high);
  }
  return count;
}

void convert(const Query& query, double* samples, int count) {
  for (int s = 0; s < count; ++s) {
    for (const int member : query.members) {
      *samples = query.conversions[member].apply(*samples);
      ++samples;
    }
  }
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
      return count_inside(query, values, size);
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

// The ends are included, and rounding must not put 68 °F outside a range that starts at 20 °C.
Range Query::range_of(int quantity) const {
  constexpr double kRounding = 1e-12;
  const auto [factor, offset] = conversion(quantity);
  if (factor == 1 && offset == 0) {
    return {low, high};
  }
  return {(low - offset - kRounding * (std::abs(low) + std::abs(offset))) / factor,
          (high - offset + kRounding * (std::abs(high) + std::abs(offset))) / factor};
}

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
  const auto is_usable = [](const Conversion& each) {
    return each.factor > 0 && std::isfinite(each.factor) && std::isfinite(each.offset);
  };
  require(!query.is_converted() || ((query.kind != QueryKind::kState || query.is_each) &&
                                    size_of(query.conversions) > members.back() &&
                                    std::ranges::all_of(query.conversions, is_usable)),
          "a query's conversions need a positive factor for each quantity, and a state has none");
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
  // A count converts its range, and `each` only its errors.
  if (query.is_converted() && query.kind != QueryKind::kCount && !query.is_each) {
    convert(query, samples, count);
  }
  evaluate_converted(query, samples, count, out);
}

void evaluate_converted(const Query& query, double* samples, int count, double* out) {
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

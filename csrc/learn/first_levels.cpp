#include "learn/first_levels.hpp"

#include <numeric>

#include "learn/components.hpp"
#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr int kMoments = 256;
// On the log's variances, since the site may start in another season.
constexpr double kSharedMargin = 4;
constexpr double kOwnMargin = 2;
constexpr double kLargestSpread = 1e10;  // for single precision
constexpr double kLeastOwnShare = 0.1;   // three sources would explain all of three sensors

// Each sensor's distance from its mean in its own unit, at moments spread over the log.
Matrix<double> centred_levels(const History& history, std::int64_t last_slot, Model& model) {
  Matrix<double> levels(model.sensors(), kMoments);
  std::int64_t first_slot = last_slot;
  for (int n = 0; n < model.sensors(); ++n) {
    if (history.size(n) > 0) {
      first_slot = std::min(first_slot, history.at(n, history.size(n) - 1).slot);
    }
  }
  for (int n = 0; n < model.sensors(); ++n) {
    if (model.unknown.contains(n) || history.size(n) == 0) {
      continue;
    }
    const std::span<double> row(levels[n], kMoments);
    for (int t = 0; t < kMoments; ++t) {
      const std::int64_t slot = last_slot - (last_slot - first_slot) * t / kMoments;
      const int age = std::min(history.age_at(n, slot), history.size(n) - 1);
      row[t] = model.sensor_warp(n).forward(history.at(n, age).value);
    }
    const double mean = model.baseline[0][n] = std::reduce(row.begin(), row.end()) / kMoments;
    for (double& level : row) {
      level = (level - mean) / present(model.factors).units[n];
    }
  }
  return levels;
}

double mean_square(const double* row) {
  return std::inner_product(row, row + kMoments, row, 0.0) / kMoments;
}

// The course of a source's level that explains most of what is left, and how much that is.
struct Course {
  int state = 0;
  std::array<double, kMoments> levels{};
  double explained = -1;
};

Course fit_course(const Factors& factors, int state, const Matrix<double>& left,
                  std::span<const double> variances) {
  Course course{.state = state};
  double length = 1e-12;
  for (int n = 0; n < left.rows(); ++n) {
    const double weight = factors.loadings[state][n] / (1 + variances[n]);
    length += weight * factors.loadings[state][n];
    for (int t = 0; t < kMoments; ++t) {
      course.levels[t] += weight * left[n][t];
    }
  }
  for (double& level : course.levels) {
    level /= length;
  }
  course.explained = length * mean_square(course.levels.data());
  return course;
}

}  // namespace

void write_first_levels(const History& history, std::int64_t last_slot, Model& model) {
  Factors& factors = present(model.factors);
  Matrix<double> left = centred_levels(history, last_slot, model);
  std::vector<double> variances(model.sensors());
  for (int n = 0; n < model.sensors(); ++n) {
    variances[n] = mean_square(left[n]);
  }
  // The sources start independent, so each takes only what the stronger ones have left.
  for (int round = 0; round < kSources; ++round) {
    Course best;
    for (int state = kLevel; state < factors.shared(); state += kComponents) {
      const Course course = fit_course(factors, state, left, variances);
      best = course.explained > best.explained ? course : best;
    }
    double& spread = factors.spread[best.state];
    spread = std::min(spread + kSharedMargin * mean_square(best.levels.data()), kLargestSpread);
    for (int n = 0; n < model.sensors(); ++n) {
      for (int t = 0; t < kMoments; ++t) {
        left[n][t] -= factors.loadings[best.state][n] * best.levels[t];
      }
    }
  }
  for (int n = 0; n < model.sensors(); ++n) {
    if (!model.unknown.contains(n)) {
      factors.own_spread[kLevel][n] =
          1 + kOwnMargin * std::max(mean_square(left[n]), kLeastOwnShare * variances[n]);
    }
  }
}

}  // namespace edgecore

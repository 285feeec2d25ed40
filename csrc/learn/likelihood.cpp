#include "learn/likelihood.hpp"

#include <numbers>
#include <numeric>
#include <utility>

#include "math/normal.hpp"
#include "model/learning_tuning.hpp"

namespace edgecore {
namespace {

constexpr int kFewestChanges = 4;
constexpr float kJitter = 1e-4F;  // on the correlations' diagonal, for single precision's sake
constexpr double kLargestChange = 1e6;  // in deviations, for the same reason
constexpr int kStrip = 32;

// How much of each component fades between a change's two readings.
ByComponent<float> faded_shares(const Components& components, const Change& change) {
  ByComponent<float> shares{};
  for (int c = 0; c < kGroup; ++c) {
    const double whole = components.fading(0)[c];
    const double left = whole != 0 ? components.fading(change.to - change.from)[c] / whole : 1;
    shares[c] = static_cast<float>(1 - left);
  }
  return shares;
}

ByComponent<float> unit_covariances(const Components& components, const Change& first,
                                    const Change& second) {
  const auto overlap = static_cast<double>(
      std::max<std::int64_t>(std::min(first.to, second.to) - std::max(first.from, second.from), 0));
  const ByComponent<double>& ends = components.fading(first.to - second.to);
  const ByComponent<double>& starts = components.fading(first.from - second.from);
  const ByComponent<double>& outer = components.fading(first.to - second.from);
  const ByComponent<double>& inner = components.fading(first.from - second.to);
  ByComponent<float> unit;
  for (int c = 0; c < kGroup; ++c) {
    unit[c] = static_cast<float>(overlap * components.growths()[c] + ends[c] + starts[c] -
                                 outer[c] - inner[c]);
  }
  return unit;
}

}  // namespace

Likelihood::Likelihood()
    : values_(kWindowSensors),
      pair_variances_(kWindowSensors * kWindowSensors),
      pair_gradients_(pair_variances_),
      shapes_(triangle_size(kWindowChanges)),
      scales_(kWindowChanges),
      correlations_(kWindowChanges, kWindowChanges),
      upper_(correlations_),
      inverse_pivots_(kWindowChanges),
      identity_(Matrix<float>::identity(kWindowChanges)),
      whitening_(correlations_),
      inverse_(correlations_),
      sizes_(kWindowChanges),
      innovations_(kWindowChanges),
      weights_(kWindowChanges),
      waves_(kWindowChanges, kWaves),
      white_waves_(waves_),
      by_member_(kWindowSensors * kRowSize),
      by_kind_(kRowSize),
      by_source_(kSources * kComponents) {}

bool Likelihood::differentiate(const Components& components, const TrainingData& data,
                               const Window& window) {
  const std::span<const Change> changes = window.changes();
  if (size_of(changes) < kFewestChanges) {
    return false;
  }
  take_parameters(data, window);
  write_correlations(components, changes);
  if (!solve(changes)) {
    return false;
  }
  std::ranges::fill(by_member_, Evidence{});
  std::ranges::fill(by_source_, Evidence{});
  add_covariance_gradients(changes);
  pass_gradients_to_parameters(size_of(window.members()));
  add_wave_gradients(changes);
  return true;
}

double Likelihood::log_likelihood(const Window& window) const {
  const std::span<const Change> changes = window.changes();
  const int size = size_of(changes);
  const double freedom = learning_tuning().window_freedom;
  const double power = (freedom + size) / 2;
  // Not lgamma, which writes to a global.
  double sum = std::log(std::tgamma(power) / std::tgamma(freedom / 2)) -
               size * std::log(freedom * std::numbers::pi) / 2 -
               power * std::log1p(squared_distance_ / freedom);
  for (int i = 0; i < size; ++i) {
    // C's Cholesky factor is that of the correlations, times each change's deviation.
    sum += std::log(scales_[i] / values_[changes[i].member].scale * inverse_pivots_[i]);
  }
  return sum;
}

void Likelihood::take_parameters(const TrainingData& data, const Window& window) {
  const Parameters& parameters = data.parameters;
  for (int k = 0; k < kSources; ++k) {
    source_variances_[k] = parameters.source_variances(k);
  }
  for (int s = 0; s < size_of(window.members()); ++s) {
    const int sensor = window.members()[s].sensor;
    const auto value = [&](int place) {
      return parameters.sum(sensor, data.model.sensor_kinds[sensor], place);
    };
    MemberValues& own = values_[s];
    own.scale = std::exp(value(kScale));
    for (int c = 0; c < kComponents; ++c) {
      own.variances[c] = std::exp(value(kVariances + c));
    }
    for (int k = 0; k < kSources; ++k) {
      own.loadings[k] = value(kLoadings + k);
    }
    for (int t = 0; t <= s; ++t) {
      for (int c = 0; c < kComponents; ++c) {
        double sum = s == t ? own.variances[c] : 0;
        for (int k = 0; k < kSources; ++k) {
          sum += own.loadings[k] * values_[t].loadings[k] * source_variances_[k][c];
        }
        pair_variances_[s * kWindowSensors + t][c] = pair_variances_[t * kWindowSensors + s][c] =
            static_cast<float>(sum);
      }
    }
  }
}

void Likelihood::write_correlations(const Components& components, std::span<const Change> changes) {
  const int size = size_of(changes);
  std::array<ByComponent<float>, kWindowChanges> faded{};
  std::array<std::int64_t, kWindowChanges> ends{};
  std::array<int, kWindowSensors> latest{};  // each member's first change from the row on
  latest.fill(size);
  for (int i = size - 1; i >= 0; --i) {
    const Change& first = changes[i];
    faded[i] = faded_shares(components, first);
    ends[i] = first.to;
    members_[i] = first.member;
    earlier_changes_[i] = std::exchange(latest[first.member], i);
    const ByComponent<float>* variances = &pair_variances_[first.member * kWindowSensors];
    ByComponent<float>* shapes = &shapes_[triangle_size(size - 1 - i)];
    // Most pairs do not overlap, and then the four fadings are one product.
    kernels().pair_covariances({.count = size - i,
                                .start = first.from,
                                .ends = &ends[i],
                                .members = &members_[i],
                                .faded = faded[i].data(),
                                .fadings = components.short_fadings().front().data(),
                                .longest_lag = size_of(components.short_fadings()) - 1,
                                .variances = variances->data()},
                               shapes->data(), correlations_[i] + i);
    // The changes are in the order of their starts, so only one of each member can overlap.
    for (const int j : latest) {
      if (j < size && ends[j] > first.from) {
        const ByComponent<float> unit = unit_covariances(components, first, changes[j]);
        shapes[j - i] = unit;
        correlations_[i][j] =
            std::transform_reduce(unit.begin(), unit.end(), variances[members_[j]].begin(), 0.0F);
      }
    }
    scales_[i] = 1 / std::sqrt(std::max(correlations_[i][i], 1e-20F));
  }
  for (int i = 0; i < size; ++i) {
    for (int j = i; j < size; ++j) {
      correlations_[i][j] *= scales_[i] * scales_[j];
    }
    correlations_[i][i] += kJitter;
  }
}

bool Likelihood::solve(std::span<const Change> changes) {
  const Kernels& kernel = kernels();
  const int size = size_of(changes);
  sizes_.clear();
  for (int i = 0; i < size; ++i) {
    const double deviations = changes[i].size / values_[changes[i].member].scale * scales_[i];
    sizes_[i] = static_cast<float>(std::clamp(deviations, -kLargestChange, kLargestChange));
  }
  kernel.cholesky(correlations_.read(), upper_.view(), inverse_pivots_.data(), size);
  if (std::count(inverse_pivots_.data(), inverse_pivots_.data() + size, 0.0F) > 0) {
    return false;
  }
  // Strip by strip, which skips the zeros above the diagonal of L⁻¹.
  for (int first = 0; first < size; first += kStrip) {
    const int width = std::min(kStrip, size - first);
    kernel.solve_lower(upper_.read(first, first), inverse_pivots_.data() + first, identity_.read(),
                       whitening_.view(first, first), size - first, width);
    multiply<float>({.rows = first + width,
                     .depth = size - first,
                     .columns = width,
                     .left = whitening_.read(first, 0),
                     .transpose_left = true,
                     .right = whitening_.read(first, first),
                     .out = inverse_.view(0, first)});
  }
  kernel.row_dots(whitening_.read(), sizes_.data(), size, size, innovations_.data());
  double squares = 0;
  for (int i = 0; i < size; ++i) {
    squares += square(innovations_[i]);
  }
  weigh_rows(innovations_.data(), whitening_.read(), size, size, weights_.data());
  squared_distance_ = squares;
  const double freedom = learning_tuning().window_freedom;
  student_weight_ = (freedom + size) / (freedom + squares);
  return std::isfinite(student_weight_);
}

// A change dC in the covariance gains ½ Σ W ∘ dC,
// with W = student_weight · weights · weightsᵀ − inverse.
void Likelihood::add_covariance_gradients(std::span<const Change> changes) {
  const int size = size_of(changes);
  std::ranges::fill(pair_gradients_, ByComponent<float>{});
  std::array<float, kWindowChanges> excesses{};
  for (int i = 0; i < size; ++i) {
    const float weight = static_cast<float>(student_weight_) * weights_[i];
    const float scale = scales_[i];
    const float* inverse = inverse_[i];
    for (int j = i; j < size; ++j) {
      excesses[j] = (weight * weights_[j] - inverse[j]) * scale * scales_[j];
    }
    excesses[i] /= 2;
    kernels().add_by_member(&excesses[i], shapes_[triangle_size(size - 1 - i)].data(), &members_[i],
                            size - i, pair_gradients_[members_[i] * kWindowSensors].data());
    by_member_[changes[i].member * kRowSize + kScale].gradient += weight * sizes_[i] - 1;
  }
}

void Likelihood::pass_gradients_to_parameters(int members) {
  for (int s = 0; s < members; ++s) {
    Evidence* own = &by_member_[s * kRowSize];
    for (int t = 0; t < members; ++t) {
      for (int c = 0; c < kComponents; ++c) {
        const double gradient = pair_gradients_[s * kWindowSensors + t][c];
        own[kVariances + c].gradient += s == t ? gradient * values_[s].variances[c] : 0;
        for (int k = 0; k < kSources; ++k) {
          const double shared = gradient * source_variances_[k][c];
          own[kLoadings + k].gradient += shared * values_[t].loadings[k];
          by_member_[t * kRowSize + kLoadings + k].gradient += shared * values_[s].loadings[k];
          by_source_[k * kComponents + c].gradient +=
              shared * values_[s].loadings[k] * values_[t].loadings[k];
        }
      }
    }
  }
  for (int k = 0; k < kSources; ++k) {
    const std::span<Evidence> row = std::span(by_source_).subspan(k * kComponents, kComponents);
    double total = 0;
    for (const Evidence& evidence : row) {
      total += evidence.gradient;
    }
    for (int c = 0; c < kComponents; ++c) {
      row[c].gradient -= total * source_variances_[k][c];
    }
  }
}

void Likelihood::add_wave_gradients(std::span<const Change> changes) {
  for (int i = 0; i < size_of(changes); ++i) {
    const Change& change = changes[i];
    Evidence* waves = &by_member_[change.member * kRowSize + kCycle];
    const double scale = values_[change.member].scale;
    for (int wave = 0; wave < kWaves; ++wave) {
      waves[wave].gradient +=
          student_weight_ * weights_[i] * scales_[i] * change.waves[wave] / scale;
    }
    for (int j = i; j < size_of(changes); j = earlier_changes_[j]) {
      const double weight = student_weight_ * (i == j ? 1 : 2) * inverse_[i][j] * scales_[i] *
                            scales_[j] / square(scale);
      for (int wave = 0; wave < kWaves; ++wave) {
        waves[wave].curvature += weight * change.waves[wave] * changes[j].waves[wave];
      }
    }
  }
}

std::span<const Evidence> Likelihood::of_kind(const Model& model, const Window& window, int kind) {
  const auto belongs = [&](int s) {
    return model.sensor_kinds[window.members()[s].sensor] == kind;
  };
  std::ranges::fill(by_kind_, Evidence{});
  double smallest = std::numeric_limits<double>::infinity();
  for (int s = 0; s < size_of(window.members()); ++s) {
    for (int place = 0; belongs(s) && place < kRowSize; ++place) {
      by_kind_[place].gradient += of_member(s)[place].gradient;
      smallest = std::min(smallest, values_[s].scale);
    }
  }
  const int size = size_of(window.changes());
  for (int i = 0; i < size; ++i) {
    const Change& change = window.changes()[i];
    const double weight =
        belongs(change.member) ? scales_[i] * smallest / values_[change.member].scale : 0;
    for (int wave = 0; wave < kWaves; ++wave) {
      waves_[i][wave] = static_cast<float>(weight * change.waves[wave]);
    }
  }
  multiply<float>({.rows = size,
                   .depth = size,
                   .columns = kWaves,
                   .left = whitening_.read(),
                   .right = waves_.read(),
                   .out = white_waves_.view(),
                   .shape = Shape::kLowerLeft});
  kernels().column_dots(white_waves_.read(), white_waves_.read(), size, kWaves,
                        innovations_.data());
  for (int wave = 0; wave < kWaves; ++wave) {
    by_kind_[kCycle + wave].curvature = student_weight_ * innovations_[wave] / square(smallest);
  }
  return by_kind_;
}

}  // namespace edgecore

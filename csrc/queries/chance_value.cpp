#include "queries/chance_value.hpp"

#include "math/normal.hpp"
#include "math/present.hpp"
#include "queries/chance.hpp"

namespace edgecore {
namespace {

constexpr int kFewestOutcomes = 128;
constexpr int kMostGridOutcomes = 768;
constexpr int kMostWideOutcomes = 4096;
constexpr int kGridOutcomesPerTile = 12;
constexpr int kWideOutcomesPerTile = 64;
constexpr double kGridReach = 6.5;  // in deviations of the reading
constexpr double kStretch = 2;      // of every other wide outcome, so that some reach the tails
constexpr double kOutOfReach = 8;   // in deviations
constexpr int kAccuratePanels = 16;

// An unwarped mean is normal, so all that counts is the share of its variance that is explained.
void value_normal_mean(const Devices& devices, const Query& query, const Gaussian& gaussian,
                       double* values) {
  const auto factor = [&](int m) { return query.conversion(gaussian.quantity(m)).factor; };
  const double scale = square(gaussian.unit * query.share());
  double sum = 0;
  double variance = 0;
  for (int m = 0; m < gaussian.size; ++m) {
    sum += query.conversion(gaussian.quantity(m)).apply(gaussian.mean[m]);
    for (int k = m; k < gaussian.size; ++k) {
      variance += (k == m ? 1 : 2) * factor(m) * factor(k) * gaussian.covariance[m][k];
    }
  }
  std::fill_n(values, devices.count(), 0.0);
  for (int n = 0; n < devices.sensors(); ++n) {
    double move = 0;
    for (int m = 0; m < gaussian.size; ++m) {
      move += factor(m) * gaussian.moves[m][n];
    }
    values[devices.device_of(n)] += scale * square(move);
  }
  value_chance_of_mean(query, query.share() * sum, scale * variance,
                       std::span(values, devices.count()), kAccuratePanels);
}

// That a normal deviation exceeds `distance`.
double chance_beyond(double distance, double deviation) {
  return std::abs(distance) < kOutOfReach * deviation ? normal_cdf(-distance / deviation)
                                                      : static_cast<double>(distance < 0);
}

}  // namespace

ChanceValue::ChanceValue(const Model& model, std::uint64_t seed)
    : given_(model.quantities(), 0),
      sampler_(model.quantities()),
      outputs_(kTileSamples),
      readings_(model.devices.widest()),
      outcomes_(model.devices.widest() > 1 ? kMostWideOutcomes : kMostGridOutcomes) {
  if (model.devices.widest() > 1) {
    wide_readings_.emplace(model.devices.widest(), kMostWideOutcomes / 2, seed + 1);
  }
}

void ChanceValue::compute(const Model& model, const Query& query, const Gaussian& gaussian,
                          const NoiseTable& noise, int passes, double* values) {
  if (query.kind == QueryKind::kMean && !gaussian.warped) {
    value_normal_mean(model.devices, query, gaussian, values);
  } else {
    for (int device = 0; device < model.devices.count(); ++device) {
      const std::span<const int> sensors = model.devices.sensors_of(device);
      condition(gaussian, sensors);
      given_.take_warps(model, query.members);
      values[device] = sampled_value(query, gaussian, sensors, noise, passes);
    }
  }
  std::replace_if(
      values, values + model.devices.count(), [](double value) { return !std::isfinite(value); },
      0.0);
}

// What is left of the covariance does not depend on what the sensors read.
void ChanceValue::condition(const Gaussian& gaussian, std::span<const int> sensors) {
  given_.reset(gaussian.size, gaussian.unit);
  for (int m = 0; m < gaussian.size; ++m) {
    for (int k = m; k < gaussian.size; ++k) {
      float left = gaussian.covariance[m][k];
      for (const int n : sensors) {
        left -= gaussian.moves[m][n] * gaussian.moves[k][n];
      }
      given_.covariance[m][k] = left;
    }
  }
}

// Returns the outcome's weight, up to a factor that all share.
double ChanceValue::set_readings(int sensors, int outcome, int outcomes) {
  if (sensors == 1) {
    readings_[0] = kGridReach * ((2.0 * outcome + 1) / outcomes - 1);
    return normal_density(readings_[0]);
  }
  // Each draw serves four times: with both signs, as it is and stretched.
  const int pair = outcome / 4;
  const double scale = (outcome % 2 == 0 ? 1 : -1) * (outcome % 4 < 2 ? 1 : kStretch);
  const Rows<const float> draws = present(wide_readings_).tile(pair / kTilePairs);
  double length = 0;
  for (int i = 0; i < sensors; ++i) {
    readings_[i] = scale * draws.data[i * draws.stride + pair % kTilePairs];
    length += square(readings_[i]);
  }
  const double log_odds_of_stretch =
      length / 2 * (1 - 1 / square(kStretch)) - sensors * std::log(kStretch);
  return 1 / (1 + std::exp(std::min(log_odds_of_stretch, 100.0)));
}

void ChanceValue::move_mean(const Query& query, const Gaussian& gaussian,
                            std::span<const int> sensors) {
  for (int m = 0; m < gaussian.size; ++m) {
    double move = 0;
    for (int i = 0; i < size_of(sensors); ++i) {
      move += gaussian.moves[m][sensors[i]] * readings_[i];
    }
    given_.mean[m] = gaussian.mean[m] + gaussian.unit * move;
  }
  sampler_.aim(query, given_);
}

ChanceValue::Tally ChanceValue::tally(const Query& query) {
  sampler_.evaluate(sampler_.deviations(), outputs_.data());
  if (query.kind == QueryKind::kMean) {
    const auto is_outside = [&](float output) {
      const double mean = sampler_.origin() + sampler_.gain() * output;
      return mean < query.low || mean > query.high;
    };
    return {static_cast<double>(std::ranges::count_if(outputs_, is_outside)) / kTileSamples};
  }
  const Summary inside = kernels().summarize(outputs_.data(), kTileSamples);
  const auto all_inside =
      static_cast<double>(std::ranges::count(outputs_, static_cast<float>(given_.size)));
  const double outside = static_cast<double>(given_.size) - inside.mean;
  return {1 - all_inside / kTileSamples, outside, inside.variance + square(outside)};
}

double ChanceValue::exact_outside() const {
  double sum = 0;
  for (int m = 0; m < given_.size; ++m) {
    const Edges edges = sampler_.edges(m);
    const double deviation = std::sqrt(given_.variance(m));
    sum += chance_beyond(edges.upper, deviation) + chance_beyond(-edges.lower, deviation);
  }
  return sum;
}

// Each tile takes an even share of the outcomes, so all samples count and each costs little.
double ChanceValue::sampled_value(const Query& query, const Gaussian& gaussian,
                                  std::span<const int> sensors, const NoiseTable& noise,
                                  int passes) {
  const bool is_count = query.kind == QueryKind::kCount;
  const int tiles = passes * noise.tiles();
  const int count =
      std::max(kFewestOutcomes, sensors.size() == 1
                                    ? std::min(kGridOutcomesPerTile * tiles, kMostGridOutcomes)
                                    : std::min(kWideOutcomesPerTile * tiles, kMostWideOutcomes));
  Tally all_unmoved;
  for (int tile = 0; tile < tiles; ++tile) {
    std::ranges::fill(readings_, 0.0);
    move_mean(query, gaussian, sensors);
    sampler_.draw(noise.tile(tile / passes, tile % passes));
    const Tally unmoved = tally(query);
    all_unmoved.happens += unmoved.happens / tiles;
    all_unmoved.outside += unmoved.outside / tiles;
    for (int copy = 0; copy < 2; ++copy) {
      for (int j = (tile + copy * tiles / 2) % tiles; j < count; j += tiles) {
        Outcome& outcome = outcomes_[j];
        outcome.weight = set_readings(size_of(sensors), j, count);
        move_mean(query, gaussian, sensors);
        outcome.tallies[copy] = tally(query);
        outcome.unmoved[copy] = unmoved;
        if (is_count && copy == 0) {
          outcome.exact_outside = exact_outside();
        }
      }
    }
  }
  return variance_over(std::span(outcomes_).first(count), all_unmoved, is_count);
}

// The expected number of members outside is known exactly. So its sampling error corrects that of
// the event, by regression, and a remote chance needs no sample to show it.
double ChanceValue::variance_over(std::span<const Outcome> outcomes, const Tally& unmoved,
                                  bool has_exact_count) {
  // One more member outside changes nothing where the event has happened already.
  const auto room = [](const Outcome& each) {
    return 1 - (each.tallies[0].happens + each.tallies[1].happens) / 2;
  };
  double together = 1e-300;
  double alone = 1e-300;
  for (const Outcome& each : outcomes) {
    for (const Tally& tally : each.tallies) {
      together += each.weight * room(each) * tally.outside * (1 - tally.happens);
      alone += each.weight * square(room(each)) * (tally.squared_outside - square(tally.outside));
    }
  }
  const double slope = has_exact_count ? std::clamp(together / alone, 0.0, 1.0) : 0;
  double total = 0;
  double product = 0;
  std::array<double, 2> means{};
  for (const Outcome& each : outcomes) {
    std::array<double, 2> changes{};
    for (int copy = 0; copy < 2; ++copy) {
      const double outside =
          each.tallies[copy].outside - each.unmoved[copy].outside + unmoved.outside;
      changes[copy] = each.tallies[copy].happens - each.unmoved[copy].happens +
                      slope * room(each) * (each.exact_outside - outside);
      means[copy] += each.weight * changes[copy];
    }
    total += each.weight;
    product += each.weight * changes[0] * changes[1];
  }
  return std::max(product / total - means[0] * means[1] / square(total), 0.0);
}

}  // namespace edgecore

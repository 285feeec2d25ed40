#include "queries/factor_chance_value.hpp"

#include "math/normal.hpp"

namespace edgecore {
namespace {

constexpr int kSamples = 2048;
constexpr double kLeastLeft = 1e-5;  // of a variance; less is rounding noise

}  // namespace

FactorChanceValue::FactorChanceValue(const Model& model, std::uint64_t seed)
    : noise_(model.sensors(), kSamples, seed),
      whole_(model.sensors(), model.sensors()),
      members_(whole_),
      value_(model, seed) {}

void FactorChanceValue::compute(const Model& model, const Query& query, const FactorForecast& now,
                                std::span<const double> presences, int passes, double* values) {
  write_covariance(now);
  for (int device = 0; device < model.devices.count(); ++device) {
    write_moves(model, model.devices.sensors_of(device), presences);
  }
  members_.select(whole_, query.members);
  members_.take_warps(model, query.members);
  value_.compute(model, query, members_, noise_, passes, values);
}

void FactorChanceValue::write_covariance(const FactorForecast& now) {
  whole_.reset(now.means.size(), *std::ranges::max_element(now.units));
  whole_.mean = now.means;
  for (int m = 0; m < whole_.size; ++m) {
    for (int k = 0; k < whole_.size; ++k) {
      double sum = k == m ? now.own_variances[m] : 0;
      for (int i = 0; i < now.rank; ++i) {
        sum += now.root[i][m] * now.root[i][k];
      }
      whole_.covariance[m][k] =
          static_cast<float>(sum * (now.units[m] / whole_.unit) * (now.units[k] / whole_.unit));
    }
  }
}

// Each of a device's readings counts for what those before it have not told.
void FactorChanceValue::write_moves(const Model& model, std::span<const int> sensors,
                                    std::span<const double> presences) {
  for (int j = 0; j < size_of(sensors); ++j) {
    const int n = sensors[j];
    const auto left = [&](int m) {
      double covariance = whole_.covariance[m][n];
      for (const int earlier : sensors.first(j)) {
        covariance -= whole_.moves[m][earlier] * whole_.moves[n][earlier];
      }
      return covariance;
    };
    const double variance = std::max(left(n), kLeastLeft * whole_.variance(n)) +
                            model.sensor_noise[n] / square(whole_.unit);
    const double scale = variance > 0 ? std::sqrt(presences[n] / variance) : 0;
    for (int m = 0; m < whole_.size; ++m) {
      whole_.moves[m][n] = static_cast<float>(scale * left(m));
    }
  }
}

}  // namespace edgecore

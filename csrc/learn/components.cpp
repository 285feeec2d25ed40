#include "learn/components.hpp"

#include <cmath>

#include "math/normal.hpp"

namespace edgecore {
namespace {

// In slots. A stored head start is known by these, so they cannot change.
constexpr std::array<double, kComponents> kLives{0, 0, 4, 24, 200, 6, 48};
constexpr int kLongestLag = 4096;  // all have faded by then

}  // namespace

Components::Components() : fadings_(kLongestLag), short_fadings_(kLongestLag) {
  for (int c = 0; c < kComponents; ++c) {
    const double decay = decays_[c] = c == kLevel     ? 1
                                      : kLives[c] > 0 ? std::exp(-1 / kLives[c])
                                                      : 0;
    double growth = c == kLevel ? 1 : 0;
    double height = c == kLevel ? 0 : settled_variance(c);
    if (c >= kFirstTrend) {
      growth = height * (1 + decay) / (1 - decay);
      height *= -decay / square(1 - decay);
    }
    const double unit =
        1 / (growth * kReferenceLag + 2 * height * (1 - std::pow(decay, kReferenceLag)));
    unit_noises_[c] = unit;
    growths_[c] = unit * growth;
    double fading = unit * height;
    for (int lag = 0; lag + 1 < kLongestLag && std::abs(fading) > 1e-30; ++lag, fading *= decay) {
      fadings_[lag][c] = fading;
      short_fadings_[lag][c] = static_cast<float>(fading);
    }
  }
}

Factors Components::factors(int sensors) const {
  Factors made(kSources * kComponents, kComponents, sensors);
  for (int c = 0; c < kComponents; ++c) {
    made.own_transition[c][c] = decays_[c];
    made.own_readout[c] = c < kFirstTrend ? 1 : 0;
    made.own_transition[kLevel][c] = c == kLevel || c >= kFirstTrend ? 1 : 0;
  }
  for (int first = 0; first < made.shared(); first += kComponents) {
    for (int c = 0; c < kComponents; ++c) {
      std::copy_n(made.own_transition[c], kComponents, made.transition[first + c] + first);
    }
  }
  std::ranges::fill(made.units, 1.0);
  made.adapts = true;
  made.prepare();
  return made;
}

bool Components::are_those_of(const Model& model) const {
  // Another machine's exp may round the other way.
  const auto is_close = [](const Matrix<double>& first, const Matrix<double>& second) {
    bool close = first.rows() == second.rows();
    for (int i = 0; close && i < first.rows(); ++i) {
      close = std::equal(first[i], first[i] + first.rows(), second[i],
                         [](double a, double b) { return std::abs(a - b) < 1e-9; });
    }
    return close;
  };
  const Factors own = factors(1);
  return model.adapts() && is_close(present(model.factors).transition, own.transition) &&
         is_close(present(model.factors).own_transition, own.own_transition) &&
         std::ranges::equal(present(model.factors).own_readout, own.own_readout);
}

}  // namespace edgecore

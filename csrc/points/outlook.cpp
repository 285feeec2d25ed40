#include "points/outlook.hpp"

#include <numeric>
#include <utility>

#include "math/normal.hpp"
#include "math/quick.hpp"

namespace edgecore {
namespace {

// Of Student's distribution with four degrees of freedom, at the knots from the middle on.
constexpr std::array kStudentKnots{0.0, 0.5412, 1.1416, 1.8778, 2.8693, 4.3229, 6.6202};
constexpr double kStudentScale = 0.7071;  // for a variance of 1
constexpr double kRarestLimit =
    1.5;  // a score; a floor or a ceiling beyond it is left to the knots
constexpr float kLargestCorrelation = 0.998F;
constexpr double kLongestLead = 3;          // in deviations; one beyond that is real
constexpr double kWholeSlots = 1.8;         // what a sum over slots adds to the integral, as an age
constexpr double kUnforeseenError = 0.003;  // in a point's scale: what lies beyond its outer knots

}  // namespace

FilterView filter_view(const Warp& warp, const Expectation& expected) {
  const double value = warp.inverse(expected.mean);
  const double deviation = std::sqrt(expected.variance) / warp.slope(value);
  if (!(std::abs(value) + deviation < kEndless)) {
    return {};
  }
  return {.is_known = true, .value = value, .deviation = deviation};
}

FilterView between(const FilterView& first, const FilterView& second, double share) {
  share = !first.is_known ? 1 : !second.is_known ? 0 : share;
  FilterView found = second;
  found.is_known = first.is_known || second.is_known;
  found.value = std::lerp(first.value, second.value, share);
  found.deviation = std::lerp(first.deviation, second.deviation, share);
  return found;
}

Outlook::Outlook(const Model& model, std::vector<PointSettings> settings)
    : settings_(std::move(settings)),
      forecast_(present(model.factors)),
      deviations_(model.sensors()),
      norms_(model.sensors()),
      kind_norms_(norms_),
      commons_(size_of(model.warps), forecast_.root.rows()),
      overlaps_(norms_),
      loadings_(norms_),
      kinds_(model.sensor_kinds),
      views_(model.sensors()),
      prospects_(model.sensors()),
      features_(views_.size() * kPointFeatures),
      outputs_(views_.size() * kPointOutputs),
      scores_(model.warps.size()),
      distributions_(model.sensors()),
      corrected_(model.sensors()) {}

std::span<FilterView> Outlook::view_filter(const Model& model, const Belief& belief) {
  now_ = instant_of(model, belief);
  forecast_.compute(model, belief, 0, {});
  for (int n = 0; n < model.sensors(); ++n) {
    const double variance = forecast_.shared_variances[n] + forecast_.own_variances[n] + 1e-20;
    deviations_[n] = forecast_.units[n] * std::sqrt(variance);
    views_[n] =
        model.unknown.contains(n)
            ? FilterView{}
            : filter_view(model.sensor_warp(n), {forecast_.means[n], square(deviations_[n])});
    norms_[n] = views_[n].is_known ? static_cast<float>(1 / std::sqrt(variance)) : 0;
    views_[n].shared_share = std::min(forecast_.shared_variances[n] * norms_[n] * norms_[n], 1.0F);
  }
  view_correlations(model);
  return views_;
}

void Outlook::view_correlations(const Model& model) {
  const int points = model.sensors();
  for (int kind = 0; kind < size_of(model.warps); ++kind) {
    float others = -1;
    for (int n = 0; n < points; ++n) {
      kind_norms_[n] = model.sensor_kinds[n] == kind ? norms_[n] : 0;
      others += static_cast<float>(kind_norms_[n] > 0);
    }
    float* common = commons_[kind];
    const int rank = forecast_.rank;
    kernels().row_dots(forecast_.root.read(), kind_norms_.data(), rank, points, common);
    const float length = std::sqrt(std::inner_product(common, common + rank, common, 0.0F));
    const bool has_direction = length > 1e-6F;
    for (int i = 0; i < rank; ++i) {
      common[i] = has_direction ? common[i] / length : 0;
    }
    common[rank] = static_cast<float>(!has_direction);
    weigh_rows(common, forecast_.root.read(), rank, points, overlaps_.data());
    for (int n = 0; n < points; ++n) {
      if (kinds_[n] == kind) {
        loadings_[n] = overlaps_[n] * norms_[n];
        views_[n].correlation =
            others < 1 ? 0 : (length * loadings_[n] - views_[n].shared_share) / others;
      }
    }
  }
}

// The mean is taken twice, so that a point far from the others hardly moves it.
void Outlook::view_leads(int kind) {
  const auto for_members = [&](auto use) {
    for (int n = 0; n < size_of(views_); ++n) {
      if (kinds_[n] == kind && views_[n].is_known) {
        use(views_[n]);
      }
    }
  };
  WeightedMean all;
  for_members([&](const FilterView& view) { all.add(view.value, 1); });
  const auto nearness = [](const FilterView& view, double mean) {
    return 1 / (1 + square((view.value - mean) / (kLongestLead * view.deviation + 1e-100)));
  };
  WeightedMean near;
  for_members([&](const FilterView& view) { near.add(view.value, nearness(view, all.mean())); });
  const double mean = near.mean();
  for_members([&](FilterView& view) { view.lead = (view.value - mean) * nearness(view, mean); });
}

void Outlook::correct(const Model& model, const PointRecords& records, Corrector* corrector) {
  records_ = &records;
  for (int kind = 0; kind < size_of(model.warps); ++kind) {
    view_leads(kind);
  }
  for (int n = 0; n < model.sensors(); ++n) {
    prepare(model, n);
  }
  if (corrector != nullptr) {
    corrector->run(features_, outputs_);
  }
  std::ranges::transform(records.calibrations, scores_.begin(), &Calibration::scores);
  for (int n = 0; n < model.sensors(); ++n) {
    // Until a point has moved, it has no scale for the network to work in.
    const bool is_corrected = corrector != nullptr && past(n).recent.moves > 0 && !is_certain(n);
    corrected_[n] = static_cast<std::uint8_t>(is_corrected);
    finish(n, model.sensor_kinds[n], is_corrected);
  }
}

// A point that was never read counts from the filter's value, and is a level until it is.
void Outlook::prepare(const Model& model, int point) {
  const auto& [habits, recent] = past(point);
  const FilterView& view = views_[point];
  const Peers& peers = records_->peers[model.sensor_kinds[point]];
  Prospect& prospect = prospects_[point];
  double& last = distributions_[point].last;
  if (recent.readings <= 0) {
    prospect = {.bounds = {model.sensor_warp(point).floor, model.sensor_warp(point).ceiling}};
    last = view.value;
    if (habits.readings > 0) {
      last = std::min(std::max(last, habits.lowest), habits.highest);
      prospect.bounds = habits.bounds(last, Nature::kLevel, peers.reach);
    }
    return;
  }
  last = recent.value;
  prospect.nature = habits.nature(settings_[point].nature);
  prospect.bounds = habits.bounds(last, prospect.nature, peers.reach);
  prospect.scale = past(point).scale(past(point).age(now_));
  prospect.shifts = past(point).shifts(peers, view, now_, prospect.bounds);
  write_point_features(past(point), peers, view, prospect, now_,
                       &features_[point * kPointFeatures]);
}

bool Outlook::is_certain(int point) const {
  const bool reports_changes =
      settings_[point].only_pushes && prospects_[point].nature == Nature::kState;
  return past(point).recent.readings > 0
             ? past(point).age(now_) <= 0 || reports_changes || past(point).recent.is_standing > 0
             : !views_[point].is_known;
}

// These two count from the last reading.
Knots Outlook::filter_knots(int point) const {
  const FilterView& view = views_[point];
  const bool is_constant = past(point).recent.moves <= 0 && past(point).recent.repeats > 0;
  const double median = is_constant ? 0 : prospects_[point].shifts[kToFilter];
  const double unit = view.is_known ? kStudentScale * view.deviation : prospects_[point].scale;
  // With nothing to tell one side from the other, a bound on one side must not move the mean.
  const auto [low, high] = prospects_[point].bounds;
  const double last = distributions_[point].last;
  const bool is_blind =
      past(point).recent.readings > 0 && past(point).recent.moves <= 0 && !view.is_known;
  const double room = is_constant || is_blind ? std::min(last - low, high - last) : kEndless;
  Knots knots{};
  for (int k = 0; k <= kMiddleKnot; ++k) {
    const double distance = std::min(unit * kStudentKnots[k], room);
    knots[kMiddleKnot + k] = median + distance;
    knots[kMiddleKnot - k] = median - distance;
  }
  return knots;
}

Knots Outlook::network_knots(int point) const {
  const Prospect& prospect = prospects_[point];
  const float* outputs = &outputs_[point * kPointOutputs];
  Knots knots{};
  double& median = knots[kMiddleKnot] = outputs[kFreeShift] / 2 * prospect.scale;
  for (int i = 0; i < kShifts; ++i) {
    median += std::max(outputs[i], 0.0F) / 3 * prospect.shifts[i];
  }
  std::array<float, kKnots - 1> rises{};
  for (int k = 0; k < size_of(rises); ++k) {
    rises[k] = quick_exp2(3 * outputs[kFirstRise + k] - 2);
  }
  const auto rise = [&](int k) { return prospect.scale * rises[k]; };
  for (int k = 0; k < kMiddleKnot; ++k) {
    knots[kMiddleKnot + k + 1] = knots[kMiddleKnot + k] + rise(kMiddleKnot + k);
    knots[kMiddleKnot - k - 1] = knots[kMiddleKnot - k] - rise(kMiddleKnot - k - 1);
  }
  return knots;
}

// The network also says where the values lie that have a chance of their own.
std::optional<double> Outlook::repeated_value(int point, double score) const {
  const float* edges = &outputs_[point * kPointOutputs + kFirstEdge];
  const Habits& habits = past(point).habits;
  const Prospect& prospect = prospects_[point];
  if (prospect.bounds.low >= habits.lowest && edges[0] > -kRarestLimit && score < edges[0]) {
    return prospect.bounds.low;
  }
  if (prospect.bounds.high <= habits.highest && edges[3] < kRarestLimit && score > edges[3]) {
    return prospect.bounds.high;
  }
  if (edges[1] < score && score < edges[2]) {
    return distributions_[point].last;
  }
  return std::nullopt;
}

[[gnu::flatten]] void Outlook::finish(int point, int kind, bool is_corrected) {
  const Knots& scores = scores_[kind];
  const auto& [habits, recent] = past(point);
  const Range bounds = prospects_[point].bounds;
  Distribution& out = distributions_[point];
  out.nature = prospects_[point].nature;
  out.step = recent.readings > 0 ? habits.step() : 0;
  Knots knots{};
  if (!is_certain(point)) {
    knots = is_corrected ? network_knots(point) : filter_knots(point);
  }
  out.offer = std::min(std::max(knots[kMiddleKnot], bounds.low - out.last), bounds.high - out.last);
  const double origin = out.last - (1 - records_->calibrations[kind].kept_share()) * out.offer;
  double below = bounds.low;
  for (int k = 0; k < kKnots; ++k) {
    // What the kind's changes have taught says nothing of a point that has had none.
    double value = origin + (recent.moves > 0 ? along_knots(knots, scores[k]) : knots[k]);
    value = is_corrected ? repeated_value(point, scores[k]).value_or(value) : value;
    below = out.knots[k] = std::min(std::max(below, value), bounds.high);
  }
  out.take_moments();
  out.mean = std::lerp(out.median(), out.mean, records_->calibrations[kind].kept_skew());
}

double Outlook::nearest_possible(int point, double value) const {
  const Distribution& distribution = distributions_[point];
  if (distribution.nature == Nature::kState && past(point).habits.has_codes()) {
    return past(point).habits.nearest_code(value);
  }
  const Range bounds = prospects_[point].bounds;
  return std::min(std::max(distribution.rounded(value), bounds.low), bounds.high);
}

double Outlook::expected_error(int point) const {
  const Distribution& own = distributions_[point];
  return own.mean_distance(own.shown(own.median()));
}

double Outlook::unit(int point, std::span<const double> withins) const {
  if (!withins.empty() && withins[point] > 0) {
    return withins[point];
  }
  return std::max({past(point).habits.deviation(), expected_error(point), 1e-100});
}

// Whittle's index: the error at this age, less the error on the way here, summed over the slots.
double Outlook::plain_worth(int point) const {
  const double unforeseen = corrected_[point] != 0 ? kUnforeseenError * prospects_[point].scale : 0;
  return (past(point).age(now_) + kWholeSlots) * (expected_error(point) + unforeseen) / 3;
}

double Outlook::worth_factor(int point) const {
  return corrected_[point] != 0 ? quick_exp2(output(point, kWorth)) : 1;
}

// A score is the filter's own error, but for its part along the direction that its kind has in
// common. That part is given the size that the network calls for.
void Outlook::write_correlations(std::span<const int> members, float unison,
                                 Gaussian& gaussian) const {
  gaussian.reset(size_of(members), 1);
  gaussian.rank = forecast_.rank + 1;
  for (int m = 0; m < size_of(members); ++m) {
    const int n = members[m];
    const float logit =
        1.5F * output(n, kCorrelation) + unison * quick_exp2(output(n, kOddsDeviation) / 2);
    const float correlation =
        corrected_[n] != 0 ? 1 / (1 + std::exp(-logit)) : views_[n].correlation;
    const float wanted = std::min(std::max(0.0F, correlation), kLargestCorrelation);
    const float given = std::min(loadings_[n] * loadings_[n], kLargestCorrelation);
    const float rest = std::sqrt((1 - wanted) / (1 - given));
    const float along = std::sqrt(wanted) - rest * loadings_[n];
    const float* common = commons_[kinds_[n]];
    gaussian.own[m] = rest * std::sqrt(1 - views_[n].shared_share);
    gaussian.root[forecast_.rank][m] = along * common[forecast_.rank];
    for (int i = 0; i < forecast_.rank; ++i) {
      const float filtered = norms_[n] > 0 ? norms_[n] * forecast_.root[i][n] : 0;
      gaussian.root[i][m] = rest * filtered + along * common[i];
    }
  }
}

}  // namespace edgecore

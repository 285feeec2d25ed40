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
static_assert(kFirstRise + padded<float>(kKnots - 1) <= kPointOutputs);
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

void Outlook::Calibrated::take(const Calibration& calibration) {
  scores = calibration.scores();
  kept_share = calibration.kept_share();
  kept_skew = calibration.kept_skew();
  for (int rise = 0; rise < kKnots - 1; ++rise) {
    // Beyond the outer knots it goes straight on.
    const double least = rise == 0 ? -kKnots : 0;
    const double most = rise == kKnots - 2 ? kKnots : 1;
    for (int k = 0; k < kKnots; ++k) {
      const double passed = (scores[k] - knot_score(rise)) / kKnotSpacing;
      rise_shares[rise][k] = static_cast<float>(std::min(std::max(passed, least), most) -
                                                (rise < kMiddleKnot ? 1 : 0));
    }
  }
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
      features_(model.sensors()),
      outputs_(views_.size() * kPointOutputs),
      rises_(model.sensors(), kKnots - 1),
      distances_(model.sensors(), kKnots),
      kind_views_(model.warps.size()),
      calibrated_(model.warps.size()),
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
    kind_views_[kind] = {records.peers[kind], now_};
    calibrated_[kind].take(records.calibrations[kind]);
  }
  for (int n = 0; n < model.sensors(); ++n) {
    prepare(model, n);
  }
  features_.finish();
  if (corrector != nullptr) {
    corrector->run(features_.rows(), outputs_);
    find_network_knots();
  }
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
    features_.clear(point);
    return;
  }
  last = recent.value;
  prospect.nature = habits.nature(settings_[point].nature);
  prospect.bounds = habits.bounds(last, prospect.nature, peers.reach);
  prospect.scale = past(point).scale(past(point).age(now_));
  prospect.shifts = past(point).shifts(peers, view, now_, prospect.bounds);
  features_.write(point, past(point), peers, kind_views_[kinds_[point]], view, prospect, now_);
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

void Outlook::find_network_knots() {
  const int points = rises_.rows();
  for (int n = 0; n < points; ++n) {
    // A whole line, so that the padding holds no power of the last call's.
    std::copy_n(&outputs_[n * kPointOutputs + kFirstRise], padded<float>(kKnots - 1), rises_[n]);
  }
  kernels().powers_of_two(rises_[0], points * padded<float>(kKnots - 1), 3, -2);
  for (int first = 0, end = 1; first < points; first = end++) {
    while (end < points && kinds_[end] == kinds_[first]) {
      ++end;
    }
    multiply<float>({.rows = end - first,
                     .depth = kKnots - 1,
                     .columns = kKnots,
                     .left = rises_.read(first, 0),
                     .right = calibrated_[kinds_[first]].rise_shares.read(),
                     .out = distances_.view(first, 0)});
  }
}

double Outlook::network_median(int point) const {
  const Prospect& prospect = prospects_[point];
  const float* outputs = &outputs_[point * kPointOutputs];
  ByShift weights{};
  for (int i = 0; i < kShifts; ++i) {
    weights[i] = outputs[i] + std::abs(outputs[i]);  // twice its positive part, with no branch
  }
  return outputs[kFreeShift] / 2 * prospect.scale +
         std::transform_reduce(weights.begin(), weights.end(), prospect.shifts.begin(), 0.0) / 6;
}

// The network also says where the values lie that have a chance of their own.
void Outlook::put_repeated_values(int point, const Knots& scores, Knots& knots) const {
  const float* edges = &outputs_[point * kPointOutputs + kFirstEdge];
  const Habits& habits = past(point).habits;
  const auto [low, high] = prospects_[point].bounds;
  for (int k = 0; edges[2] > edges[1] && k < kKnots && scores[k] < edges[2]; ++k) {
    knots[k] = edges[1] < scores[k] ? distributions_[point].last : knots[k];
  }
  if (high <= habits.highest && edges[3] < kRarestLimit) {
    for (int k = kKnots - 1; k >= 0 && scores[k] > edges[3]; --k) {
      knots[k] = high;
    }
  }
  if (low >= habits.lowest && edges[0] > -kRarestLimit) {
    for (int k = 0; k < kKnots && scores[k] < edges[0]; ++k) {
      knots[k] = low;
    }
  }
}

[[gnu::flatten]] void Outlook::finish(int point, int kind, bool is_corrected) {
  const Calibrated& calibrated = calibrated_[kind];
  const auto& [habits, recent] = past(point);
  const Range bounds = prospects_[point].bounds;
  Distribution& out = distributions_[point];
  out.nature = prospects_[point].nature;
  out.step = recent.readings > 0 ? habits.step() : 0;
  const auto place_median = [&](double median) {
    out.offer = std::min(std::max(median, bounds.low - out.last), bounds.high - out.last);
    return out.last - (1 - calibrated.kept_share) * out.offer;
  };
  if (is_corrected) {
    const double median = network_median(point);
    const double origin = place_median(median);
    const double scale = prospects_[point].scale;
    for (int k = 0; k < kKnots; ++k) {
      out.knots[k] = origin + (median + scale * distances_[point][k]);
    }
    put_repeated_values(point, calibrated.scores, out.knots);
  } else {
    const Knots knots = is_certain(point) ? Knots{} : filter_knots(point);
    const double origin = place_median(knots[kMiddleKnot]);
    for (int k = 0; k < kKnots; ++k) {
      // What the kind's changes have taught says nothing of a point that has had none.
      out.knots[k] =
          origin + (recent.moves > 0 ? along_knots(knots, calibrated.scores[k]) : knots[k]);
    }
  }
  double below = bounds.low;
  for (double& knot : out.knots) {
    below = std::max(below, knot);
    knot = std::min(below, bounds.high);
  }
  out.take_moments();
  out.mean = out.median() + calibrated.kept_skew * (out.mean - out.median());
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

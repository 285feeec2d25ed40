// Answers from the points' distributions: scores are drawn together, and each becomes a value.
//
// An answer's value is the query's mean. Counters are the exception: they enter it at their last
// readings, so that it cannot run backwards, and its interval reaches up from there.
#pragma once

#include "points/outlook.hpp"
#include "queries/answer.hpp"
#include "queries/noise_table.hpp"
#include "queries/query.hpp"

namespace edgecore {

class PointAnswerer {
 public:
  PointAnswerer(const Model& model, int most_samples, double confidence);

  // For a query of every point this holds means over them, and `part` holds each one.
  Answer answer(const Query& query, const Outlook& outlook, const NoiseTable& noise, int window);
  [[nodiscard]] const Answer& part(int point) const { return parts_[point]; }
  Likeliest likeliest(const Query& query, const Outlook& outlook, const NoiseTable& noise,
                      int window);

  // Its value is the median if `is_median`, and otherwise the mean.
  [[nodiscard]] Answer one_point(const Outlook& outlook, int point, bool is_median) const;

 private:
  static constexpr int kLastReadings = -1;  // in place of a knot

  // Samples are kept in single precision, as multiples of `unit` from `origin`.
  struct Frame {
    double origin = 0;
    double unit = 1;
  };

  Answer every_point(const Query& query, const Outlook& outlook);
  void take_members(const Query& query, const Outlook& outlook);
  template <class Keep>
  void keep_members(Keep keep);
  [[nodiscard]] std::span<const Distribution> members() const {
    return std::span(distributions_).first(count_);
  }
  // Fills `scores_` and calls use(that tile's outputs) for each tile, and returns all the outputs.
  template <class Use>
  std::span<float> draw(Use use);
  void write_knots(double sign, bool from_medians, Frame frame);

  Answer sum(const Query& query);
  Answer extreme(const Query& query);
  Frame aim_at_extreme(double sign);
  Answer count(const Query& query);
  Answer by_rows(const Query& query);
  double value_of_knots(const Query& query, int knot);
  [[nodiscard]] Answer summary(std::span<const float> outputs, Frame frame, double value) const;

  double tail_;
  double edge_score_;       // of a central interval
  double one_sided_score_;  // of one that starts at the bottom

  // Of the answer under way.
  const Outlook* outlook_ = nullptr;
  const NoiseTable* noise_ = nullptr;
  int window_ = 0;
  int count_ = 0;
  std::vector<int> points_;
  std::vector<Distribution> distributions_;  // in the query's unit

  Gaussian gaussian_;
  Matrix<float> scores_;
  Matrix<float> knots_;
  Array<float> lower_edges_;
  Array<float> upper_edges_;
  Array<float> outputs_;
  Array<float> tile_;
  Array<double> rows_;
  Array<double> row_values_;
  std::vector<Answer> parts_;
};

}  // namespace edgecore

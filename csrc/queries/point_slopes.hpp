// What each member of a query means to it, from the points' distributions.
//
// With the other members averaged out, a query is a function of one member's score. Its straight
// part is that member's slope, and the rest of its variance is the remainder.
#pragma once

#include "points/outlook.hpp"
#include "queries/slopes.hpp"

namespace edgecore {

class PointSlopes {
 public:
  explicit PointSlopes(int points);

  // Each distribution is stretched about its median, as the filter's is from now to `then`.
  void compute(const Query& query, const Outlook& outlook, const FactorForecast& then, Slopes& out);

  // By point: the squared error that a reading removes because a counter enters a query at its
  // last reading, and not at its mean.
  Array<double> catch_ups;
  double bias = 0;  // of the query, for that reason

 private:
  static constexpr int kCells = kKnots - 1;
  using ByCell = std::array<double, kCells>;

  void linear(const Query& query, Slopes& out);
  void count(const Query& query, Slopes& out);
  void ranked(const Query& query, Slopes& out);
  void write_scores(const Query& query, const Knots& levels);
  void custom(const Query& query, Slopes& out);
  void write(int point, double move, double variance, Slopes& out);

  std::vector<Distribution> distributions_;  // by point, in the query's unit
  std::vector<ByCell> scores_;               // by point: at the middle of each cell
  std::vector<double> values_;
  Array<float> chances_;
};

}  // namespace edgecore

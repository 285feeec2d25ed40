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
  template <class T>
  using ByCell = std::array<T, kCells>;
  // A point's chance to be below the middle of each cell, and its score's density there.
  struct Cells {
    ByCell<float> belows;
    ByCell<float> densities;
  };
  // Of a count, with one member's score.
  struct Crossing {
    double move;
    double variance;
  };

  void find_contenders(const Query& query, const Outlook& outlook, const FactorForecast& then);
  [[nodiscard]] std::span<const int> contenders() const {
    return std::span(contenders_).first(contender_count_);
  }
  void linear(const Query& query, Slopes& out);
  void count(const Query& query, Slopes& out);
  void ranked(const Query& query, Slopes& out);
  void write_cells(const Knots& levels);
  void custom(const Query& query, Slopes& out);
  void write(int point, double move, double variance, Slopes& out);

  std::vector<Distribution> distributions_;  // by point, in the query's unit
  std::vector<double> growths_;              // by point, as is the next
  std::vector<Range> ranges_;                // of the stretched knots
  std::vector<int> contenders_;              // the members that can move the answer
  int contender_count_ = 0;
  std::vector<Crossing> crossings_;  // by contender
  std::vector<Cells> cells_;         // by point
  std::vector<double> values_;
  Array<float> chances_;
};

}  // namespace edgecore

// What the readings of one point say about another, of whatever kind.
//
// The filter finds what many points share, and only along straight lines in one unit. A plant also
// has pairs: a current and its power, a pump and the temperature behind it. Each pair has three
// regressions, and each reading passes their verdicts on to the other points as Hints.
#pragma once

#include <span>
#include <vector>

#include "math/archive.hpp"
#include "points/past.hpp"

namespace edgecore {

// Of y on x, by least squares, with old samples forgotten.
struct Regression {
  void add(double x, double y, double weight);
  [[nodiscard]] double slope() const { return covariance / (x_variance + 1e-200); }
  [[nodiscard]] double at(double x) const { return y_mean + slope() * (x - x_mean); }
  [[nodiscard]] double explained_share() const;
  // Its say among others. That is next to 0 while a few coincidences could explain the fit.
  [[nodiscard]] double weight() const;

  double count = 0;
  double x_mean = 0;
  double y_mean = 0;
  double x_variance = 0;
  double y_variance = 0;
  double covariance = 0;
  double square_products = 0;
};

// The cost grows as the square of the points, so a large site is cut into blocks of consecutive
// ones. A device's points are consecutive.
class Neighbours {
 public:
  explicit Neighbours(int points);

  // Call when the point has been read. `before` is how it stood until then.
  void add(int point, const Recent& before, bool is_reset, std::span<Past> pasts);
  void archive(const Archive& archive) { archive.rows("pairs", pairs_); }

 private:
  // How a point follows one neighbour.
  struct Pair {
    Regression changes;      // its change on the neighbour's in the same time
    Regression levels;       // its value on the neighbour's
    Regression speeds;       // the size of its change on the neighbour's value
    double seen_change = 0;  // of the neighbour, since the point's last reading
  };

  Pair& pair(int point, int neighbour) { return pairs_[point * block_ + neighbour % block_]; }
  static void learn(const Recent& before, const Recent& point, const Recent& neighbour, Pair& pair);
  static void tell(const Recent& before, const Recent& neighbour, Recent& point, Pair& pair);

  int block_;
  std::vector<Pair> pairs_;
};

}  // namespace edgecore

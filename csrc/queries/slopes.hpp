// A query as a straight line in the quantities, and what each quantity adds beyond that line.
//
// That takes no samples, and a time that grows in step with the members. The chances of rare
// crossings come from math/student.hpp, so a sensor that is far off still counts for a little.
#pragma once

#include "filter/factor_forecast.hpp"
#include "queries/query.hpp"

namespace edgecore {

class Slopes {
 public:
  explicit Slopes(const Factors& factors);

  // For a state query there is no line, and each member's whole variance is its remainder.
  void compute(const Query& query, const Model& model, const FactorForecast& forecast);
  // The same in parts, for a caller that knows better what each member means to the query.
  void start(const Query& query, const FactorForecast& forecast);
  void write(int member, double move, double remainder) {
    moves_[member] = move;
    rests_[member] = remainder;
  }
  void narrow();

  // The query's value moves by `scale` times these. They are 0 but for the members.
  double scale = 1;
  double centre = 0;        // a mean's or a sum's own value
  Array<float> slopes;      // N: for a move of one of the forecast's units
  Array<float> remainders;  // N: variances
  // A reading with a squared correlation c explains about c to this power of its remainder.
  int power = 2;
  // A maximum does not care what moves all its contenders alike. This is that part of the root.
  Array<float> frame;
  double frame_unit = 0;
  Array<double> variances;  // N: of each quantity, with that part taken out

 private:
  void linear(const Query& query, const Model& model, const FactorForecast& forecast);
  void count(const Query& query, const Model& model, const FactorForecast& forecast);
  void ranked(const Query& query, const Model& model, const FactorForecast& forecast);
  void custom(const Query& query, const Model& model, const FactorForecast& forecast);
  void quantile(const Warp& warp, double bar);
  void extreme(double sign, const Warp& warp, double bar);
  void take_frame(const FactorForecast& forecast);
  double find_bar(double above, double guess);
  TailSums tails_beyond(double bar);

  // By sensor. The first two are per deviation and in the query's own units.
  Array<double> moves_;
  Array<double> rests_;
  Array<double> centres_;
  Array<double> deviations_;
  Array<double> is_member_;  // 1 or 0, so that the loops run over all sensors, in vectors
  Array<double> roots_;      // of `variances`

  // The members' centres less `origin_`, and 1 over their deviations, both in `unit_`.
  double origin_ = 0;
  double unit_ = 1;
  Array<float> places_;
  Array<float> sharpnesses_;
  Matrix<float> tails_;
  Matrix<float> other_tails_;
  Array<float> overlaps_;
  Array<double> rows_;
  Array<double> outputs_;
};

}  // namespace edgecore

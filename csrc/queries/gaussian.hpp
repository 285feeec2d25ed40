// The distribution of some quantities, in the single precision that sampling works in.
#pragma once

#include <span>
#include <utility>

#include "math/matrix.hpp"
#include "model/model.hpp"

namespace edgecore {

class Gaussian {
 public:
  // `sensors` is 0 where no moves are needed.
  Gaussian(int capacity, int sensors);
  // For a factor model: the covariance is rootᵀ · root + own², and there are no moves.
  Gaussian(int capacity, const Factors& factors);
  // With no moves, in the form that suits the model.
  static Gaussian for_answers(const Model& model);
  // That `correlate` needs, and one more.
  static int noise_dimensions(const Model& model);

  // Call after writing the fields below.
  void reset(int new_size, double new_unit) {
    size = new_size;
    unit = new_unit;
    factored_ = whitened_ = false;
  }

  // Both must outlive the calls that follow.
  void take_warps(const Model& model, std::span<const int> members);

  // Turns the moves of each device's sensors to their principal axes. That leaves what the device
  // tells as it is, and puts most of it in one column, so that the columns' values nearly add up.
  void align_moves(const Devices& devices);

  void swap_moves(Matrix<float>& other) {
    std::swap(moves, other);
    whitened_ = false;
  }

  // Becomes the marginal of `whole` over `members`.
  void select(const Gaussian& whole, std::span<const int> members);

  [[nodiscard]] int quantity(int index) const { return members_[index]; }
  [[nodiscard]] Range warped_range(int index, Range range) const {
    return model_->warped_range(members_[index], range);
  }
  [[nodiscard]] int sensors() const { return moves.columns(); }
  [[nodiscard]] float variance(int index) const { return std::max(covariance[index][index], 0.0F); }

  // Turns a tile of independent noise into a tile of deviations from the mean.
  void correlate(Rows<const float> noise, Matrix<float>& deviations);

  // L⁻¹ · moves, where covariance = L Lᵀ: how each reading correlates with the independent noise.
  const Matrix<float>& whitened_moves();

  int size = 0;
  double unit = 1;
  Array<double> mean;  // in warped units
  std::vector<Warp> warps;
  bool warped = false;  // whether any warp is active
  bool shares_warp = true;
  Matrix<float> covariance;  // over unit²; only the upper triangle counts
  Matrix<float> moves;  // column n: the mean's shift per sigma of sensor n's reading, over unit
  int rank = 0;         // the rows of `root` that count
  Matrix<float> root;
  Array<float> own;

 private:
  void factor();
  void correlate_low_rank(Rows<const float> noise, Matrix<float>& deviations) const;

  const Model* model_ = nullptr;
  std::span<const int> members_;
  Matrix<float> upper_;
  Array<float> inverse_pivots_;
  Matrix<float> whitened_moves_;
  bool factored_ = false;
  bool whitened_ = false;
};

}  // namespace edgecore

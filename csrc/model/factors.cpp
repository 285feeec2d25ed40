#include "model/factors.hpp"

#include <array>
#include <cmath>
#include <utility>

#include "math/square_root.hpp"

namespace edgecore {
namespace {

// Each is the one before plus one, or twice the one before.
constexpr std::array kWaits{0,  1,  2,  3,  4,  5,  6,  7,  8,   9,   10,
                            11, 12, 13, 14, 15, 16, 32, 64, 128, 256, 512};

// out = left · right + addend
void multiply_add(const Matrix<double>& left, const Matrix<double>& right, const double* addend,
                  Matrix<double>& out) {
  multiply<double>({.rows = left.rows(),
                    .depth = left.columns(),
                    .columns = right.columns(),
                    .left = left.read(),
                    .right = right.read(),
                    .addend = addend,
                    .out = out.view()});
}

void write_block_transition(const Matrix<double>& transition, Matrix<double>& out) {
  const int size = transition.rows();
  out.clear();
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j <= i; ++j) {
      for (int k = 0; k < size; ++k) {
        for (int l = 0; transition[i][k] != 0 && l < size; ++l) {
          out[triangle_index(i, j)][triangle_index(k, l)] += transition[i][k] * transition[j][l];
        }
      }
    }
  }
}

void write_reach(const Passage& passage, const Array<double>& readout, Reach& reach) {
  const int own = readout.size();
  reach.transposed = passage.transposed;
  reach.noise_root = passage.noise_root;
  for (int j = 0; j < own; ++j) {
    reach.own[j] = reach.own_noise[j] = 0;
    for (int i = 0; i < own; ++i) {
      reach.own[j] += readout[i] * passage.own_transition[i][j];
      for (int k = 0; k < own; ++k) {
        reach.own_noise[j] += readout[i] * readout[k] * passage.own_noise[triangle_index(i, k)][j];
      }
    }
  }
}

}  // namespace

Passage::Passage(int shared, int own)
    : transition(shared, shared),
      noise(shared, shared),
      own_transition(own, own),
      own_noise(triangle_size(own), own),
      block_transition(triangle_size(own), triangle_size(own)),
      transposed(shared, shared),
      noise_root(shared, shared),
      root_transition(own, own),
      lasts(own),
      block_starts_(triangle_size(own) + 1),
      block_columns_(triangle_size(own) * triangle_size(own)),
      block_entries_(block_columns_.size()),
      scratch_(shared, shared) {}

void Passage::clear() {
  transition.set_identity();
  own_transition.set_identity();
  block_transition.set_identity();
  noise.clear();
  own_noise.clear();
}

void Passage::join(const Passage& first, const Passage& second) {
  multiply_add(second.transition, first.noise, nullptr, noise);
  kernels().f64.transpose(noise.read(), scratch_.view(), noise.rows(), noise.rows());
  multiply_add(second.transition, scratch_, second.noise[0], noise);
  multiply_add(second.transition, first.transition, nullptr, transition);
  multiply_add(second.own_transition, first.own_transition, nullptr, own_transition);
  multiply_add(second.block_transition, first.own_noise, second.own_noise[0], own_noise);
  write_block_transition(own_transition, block_transition);
}

void Passage::finish_shared() {
  const int shared = transition.rows();
  write_square_root(noise, scratch_);
  kernels().narrow(scratch_.read(), 1, noise_root.view(), shared, shared);
  kernels().f64.transpose(transition.read(), scratch_.view(), shared, shared);
  kernels().narrow(scratch_.read(), 1, transposed.view(), shared, shared);
}

void Passage::finish() {
  finish_shared();
  const int own = own_transition.rows();
  kernels().narrow(own_transition.read(), 1, root_transition.view(), own, own);
  for (int j = 0; j < own; ++j) {
    lasts[j] = 0;
    for (int i = 0; i < own; ++i) {
      lasts[j] |= static_cast<int>(own_transition[i][j] != 0);
    }
  }
  for (int i = 0, count = 0; i < block_transition.rows(); ++i) {
    for (int k = 0; k < block_transition.columns(); ++k) {
      if (block_transition[i][k] != 0) {
        block_columns_[count] = k;
        block_entries_[count++] = block_transition[i][k];
      }
    }
    block_starts_[i + 1] = count;
  }
}

Factors::Factors(int shared, int own, int sensors)
    : transition(shared, shared),
      noise(shared),
      spread(shared),
      loadings(shared, sensors),
      own_transition(own, own),
      own_readout(own),
      own_noise(own, sensors),
      own_spread(own, sensors),
      units(sensors),
      passages_(3, Passage(shared, own)) {
  for (const int wait : kWaits) {
    reaches_.push_back({wait, passages_[0].transposed, passages_[0].noise_root,
                        std::vector<double>(own), std::vector<double>(own)});
  }
}

void Factors::prepare() {
  Passage& slot = passages_[0];
  slot.clear();
  slot.transition = transition;
  slot.own_transition = own_transition;
  write_block_transition(own_transition, slot.block_transition);
  for (int k = 0; k < shared(); ++k) {
    slot.noise[k][k] = noise[k];
  }
  for (int j = 0; j < own(); ++j) {
    slot.own_noise[triangle_index(j, j)][j] = 1;
  }
  slot.finish();

  Passage& so_far = passages_[1];
  so_far.clear();
  int wait = 0;
  for (Reach& reach : reaches_) {
    if (reach.wait > 0) {
      passages_[2].join(so_far, reach.wait == wait + 1 ? slot : so_far);
      std::swap(so_far, passages_[2]);
    }
    wait = reach.wait;
    so_far.finish_shared();
    write_reach(so_far, own_readout, reach);
  }
}

const Reach& Factors::reach(int wait) const {
  return *(std::ranges::upper_bound(reaches_, wait, {}, &Reach::wait) - 1);
}

}  // namespace edgecore

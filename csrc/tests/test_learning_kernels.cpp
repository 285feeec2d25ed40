#include <limits>

#include "points/features.hpp"
#include "tests/kernel_check.hpp"

namespace edgecore::testing {
namespace {

TEST_SUITE_BEGIN("kernels");

TEST_CASE("bend_features, also of numbers that are not finite") {
  check_every_size(1e-5, [](const Kernels& set, Trial& trial, int size) {
    const Matrix<float> curves = trial.matrix<float>(5, 32, 0, 0.5);
    Array<float> values = trial.array<float>(size, -9, 9);
    values[size / 2] = std::numeric_limits<float>::quiet_NaN();
    values[size / 3] = -std::numeric_limits<float>::infinity();
    set.bend_features(values.data(), size,
                      {curves[0], curves[1], curves[2], curves[3], curves[4], 32, kLargestFeature});
    CHECK(values[size / 3] == -kLargestFeature);
    trial.keep(values);
  });
}

TEST_CASE("powers_of_two") {
  check_every_size(1e-4, [](const Kernels& set, Trial& trial, int size) {
    const Array<float> powers = trial.array<float>(size, -4, 4);
    Array<float> values = powers;
    set.powers_of_two(values.data(), size, 3, -2);
    CHECK(values[size - 1] / std::exp2(3 * powers[size - 1] - 2) ==
          doctest::Approx(1).epsilon(2e-4));
    trial.keep(values);
  });
}

TEST_CASE("round_to_levels writes no further than it is told") {
  check_every_size(0, [](const Kernels& set, Trial& trial, int size) {
    const Array<float> values = trial.array<float>(size, -6, 6);
    std::vector<std::int8_t> levels(size + 2, 77);
    set.round_to_levels(values.data(), size, 32, -3, &levels[1]);
    for (const std::int8_t level : levels) {
      trial.keep(level);
    }
  });
}

TEST_CASE("pair_covariances and add_by_member") {
  check_every_size(1e-5, [](const Kernels& set, Trial& trial, int size) {
    constexpr int kLags = 20;
    constexpr int kMembers = 3;
    const Array<float> faded = trial.array<float>(size * kGroup);
    const Array<float> fadings = trial.array<float>(kLags * kGroup);
    Array<float> by_member = trial.array<float>(kMembers * kGroup);
    std::vector<std::int64_t> ends;
    std::vector<int> members;
    for (int j = 0; j < size; ++j) {
      ends.push_back(103 - j);  // lags on both sides of the table
      members.push_back(j % kMembers);
    }
    Array<float> shapes(size * kGroup);
    Array<float> sums(size);
    set.pair_covariances({size, 100, ends.data(), members.data(), faded.data(), fadings.data(),
                          kLags - 1, by_member.data()},
                         shapes.data(), sums.data());
    set.add_by_member(sums.data(), shapes.data(), members.data(), size, by_member.data());
    trial.keep(shapes);
    trial.keep(sums);
    trial.keep(by_member);
  });
}

TEST_SUITE_END();

}  // namespace
}  // namespace edgecore::testing

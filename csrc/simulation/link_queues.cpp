#include "simulation/link_queues.hpp"

#include <cmath>

#include "math/input_error.hpp"

namespace edgecore {
namespace {

constexpr double kRounding = 1e-6;  // slots
constexpr double kLongestRequest = 1e9;

}  // namespace

void LinkQueues::add(const Options& options, int device, std::int64_t slot, int delay,
                     std::size_t place) {
  require(count_ < size_of(requests_), "a request was planned while it was out");
  double& free_at = free_at_[options.devices[device].link];
  const double start = std::max(free_at, static_cast<double>(slot));
  free_at =
      start + std::min(options.devices[device].cost / options.polls_per_slot, kLongestRequest);
  const auto measured = static_cast<std::int64_t>((start + free_at) / 2);
  const QueuedRequest request{
      .device = device,
      .place = place,
      .measured = measured,
      .arrives = std::max(static_cast<std::int64_t>(free_at - kRounding), measured) + delay,
      .end = free_at + delay};
  const auto last = requests_.begin() + count_++;
  const auto at =
      std::ranges::upper_bound(requests_.begin(), last, request.end, {}, &QueuedRequest::end);
  std::copy_backward(at, last, last + 1);
  *at = request;
}

void LinkQueues::drop_arrived(std::int64_t slot) {
  const auto has_arrived = [&](const QueuedRequest& each) { return each.arrives <= slot; };
  count_ -= size_of(std::ranges::remove_if(std::span(requests_).first(count_), has_arrived));
}

}  // namespace edgecore

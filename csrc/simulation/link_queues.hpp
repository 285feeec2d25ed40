// The requests that are out on an episode's links. Each link serves its own in turn, and each
// request takes just the seconds that were guessed for it.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "schedule/setup.hpp"

namespace edgecore {

struct QueuedRequest {
  int device = 0;
  std::size_t place = 0;  // among the trace's polls
  std::int64_t measured = 0;
  std::int64_t arrives = 0;
  double end = 0;  // in slots, as are those two
};

class LinkQueues {
 public:
  explicit LinkQueues(const Setup& setup)
      : free_at_(setup.options.links.size()), requests_(setup.options.devices.size()) {}

  // Its reply is held up for `delay` more slots, in which the link is free.
  void add(const Options& options, int device, std::int64_t slot, int delay, std::size_t place);
  // In the order in which they end.
  [[nodiscard]] std::span<const QueuedRequest> out() const {
    return std::span(requests_).first(count_);
  }
  [[nodiscard]] bool is_out(int device) const {
    return std::ranges::find(out(), device, &QueuedRequest::device) != out().end();
  }
  void drop_arrived(std::int64_t slot);

 private:
  std::vector<double> free_at_;  // by link
  std::vector<QueuedRequest> requests_;
  int count_ = 0;
};

}  // namespace edgecore

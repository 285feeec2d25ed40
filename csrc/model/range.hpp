#pragma once

namespace edgecore {

struct Range {
  double low = 0;
  double high = 0;
};

}  // namespace edgecore

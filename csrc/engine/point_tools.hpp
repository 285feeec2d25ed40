// The workspace of a site's points. It is kept out of engine.hpp, which spares the bindings the
// memory to compile it.
#pragma once

#include "queries/point_answerer.hpp"

namespace edgecore {

struct PointTools {
  Outlook outlook;
  PointAnswerer answerer;
};

}  // namespace edgecore

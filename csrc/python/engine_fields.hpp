#pragma once

#include "python/bindings.hpp"

namespace edgecore {

void bind_engine_fields(const py::object& type);

}  // namespace edgecore

// The engine's methods for its links and quotas.
#include "python/engine.hpp"

namespace edgecore {
namespace {

// For each pool: its rate, the slots of its round, and what the ages need of it, with their
// stretch.
py::list pool_loads(Engine& engine) {
  const Allowance& allowance = engine.state().schedule.allowance;
  py::list loads;
  for (int pool = 0; pool < size_of(allowance.pools()); ++pool) {
    const AgeLoad ages = engine.age_load(pool);
    loads.append(py::make_tuple(allowance.pools()[pool].rate, allowance.pool_round(pool),
                                ages.needed, ages.stretch));
  }
  return loads;
}

py::list device_rounds(const Engine& engine) {
  py::list rounds;
  for (int d = 0; d < engine.model().devices.count(); ++d) {
    rounds.append(engine.state().schedule.health.device(d).round_slots);
  }
  return rounds;
}

}  // namespace

void bind_engine_pools(const py::object& type) {
  py::class_<Engine>(type)
      .def("settle", [](Engine& self, std::int64_t device,
                        double seconds) { self.settle(device_index(self, device), seconds); })
      .def("lower_quota_credit",
           [](Engine& self, std::int64_t quota, double credit) {
             const int quotas = size_of(self.setup().options.quotas);
             self.lower_quota_credit(checked_index(quota, quotas, "quota"), credit);
           })
      .def("pool_loads", &pool_loads)
      .def("device_rounds", &device_rounds);
}

}  // namespace edgecore

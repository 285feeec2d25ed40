#include <pybind11/native_enum.h>

#include "python/arrays.hpp"
#include "schedule/setup.hpp"

namespace edgecore {
namespace {

class PythonFunction final : public Function {
 public:
  explicit PythonFunction(py::object function) : function_(std::move(function)) {}

  void evaluate(double* samples, int count, int size, double* out) const override {
    const py::gil_scoped_acquire hold;
    const auto values =
        Input<double>::ensure(function_(py::array_t<double>({count, size}, samples)));
    require(values && values.ndim() == 1 && values.size() == count,
            "a custom query is given an array of samples × quantities, and must return one "
            "number for each row, as np.ptp(samples, axis=1) does");
    std::copy_n(values.data(), count, out);
  }

 private:
  py::object function_;
};

std::shared_ptr<const Function> function_from(const py::object& function) {
  if (PyCapsule_CheckExact(function.ptr())) {
    constexpr const char* kName = "edgecore.query";
    require(PyCapsule_IsValid(function.ptr(), kName) != 0,
            "a compiled query must be wrapped by compiled_query, from edgecore/custom.pxd");
    return std::make_shared<CompiledFunction>(
        reinterpret_cast<CompiledQuery>(PyCapsule_GetPointer(function.ptr(), kName)));
  }
  return std::make_shared<PythonFunction>(function);
}

// The members come in the order in which a custom function wants its columns.
Query make_query(QueryKind kind, const Input<int>& given, double low, double high, double level,
                 double interval_scale, const py::object& function, bool is_sum, bool is_chance,
                 const Input<double>& conversions, bool is_each) {
  const std::vector<int> members = vector_from(given);
  Query query{kind,    members, low,       high, level,  interval_scale,
              nullptr, is_sum,  is_chance, {},   is_each};
  require(conversions.ndim() == 2 && conversions.shape(1) == 2,
          "a query's conversions are rows of a factor and an offset");
  for (py::ssize_t row = 0; row < conversions.shape(0); ++row) {
    query.conversions.push_back({conversions.at(row, 0), conversions.at(row, 1)});
  }
  std::ranges::sort(query.members);
  if (!function.is_none()) {
    query.function = in_order(function_from(function), members);
  }
  validate(query, std::numeric_limits<int>::max());
  return query;
}

void bind_enums(py::module_& module) {
  py::native_enum<QueryKind>(module, "QueryKind", "enum.Enum")
      .value("STATE", QueryKind::kState)
      .value("MEAN", QueryKind::kMean)
      .value("VARIANCE", QueryKind::kVariance)
      .value("MAX", QueryKind::kMax)
      .value("MIN", QueryKind::kMin)
      .value("COUNT", QueryKind::kCount)
      .value("QUANTILE", QueryKind::kQuantile)
      .value("CUSTOM", QueryKind::kCustom)
      .finalize();
  py::native_enum<TimingKind>(module, "TimingKind", "enum.Enum")
      .value("EVERY", TimingKind::kEvery)
      .value("MEMORYLESS", TimingKind::kMemoryless)
      .value("MARKOV", TimingKind::kMarkov)
      .value("LEARNED", TimingKind::kLearned)
      .finalize();
  py::native_enum<Pattern>(module, "Pattern", "enum.Enum")
      .value("PERIODIC", Pattern::kPeriodic)
      .value("RANDOM", Pattern::kRandom)
      .value("MARKOV", Pattern::kMarkov)
      .value("UNKNOWN", Pattern::kUnknown)
      .value("QUIET", Pattern::kQuiet)
      .finalize();
}

}  // namespace

void bind_clients(py::module_& module) {
  using namespace py::literals;
  bind_enums(module);
  py::class_<Query>(module, "Query")
      .def(py::init(&make_query), "kind"_a, "members"_a, "low"_a, "high"_a, "level"_a,
           "interval_scale"_a, "function"_a, "is_sum"_a, "is_chance"_a, "conversions"_a,
           "is_each"_a);
  py::class_<Timing>(module, "Timing")
      .def(py::init([](TimingKind kind, double period, std::int64_t first, bool follows_client) {
             return Timing{kind, period, first, follows_client, {}, {}, {}};
           }),
           "kind"_a, "period"_a = 1.0, "first"_a = 0, "follows_client"_a = false)
      .def_static("markov", [](const Input<double>& transition, const Input<double>& querying,
                               const Input<double>& start) {
        return Timing{
            TimingKind::kMarkov, 1, 0, false, matrix_from(transition), vector_from(querying),
            vector_from(start)};
      });
  py::class_<Client>(module, "Client")
      .def(py::init([](const Query& query, const Timing& timing, double weight, double tolerance,
                       const std::string& key, const Input<double>& withins) {
             return Client{query, timing, weight, tolerance, key, vector_from(withins)};
           }),
           "query"_a, "timing"_a, "weight"_a, "tolerance"_a, "key"_a, "withins"_a);
}

}  // namespace edgecore

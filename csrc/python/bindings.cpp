// The only file that knows Python. edgecore/_core.pyi declares the same names, and the library
// validates users' input first: the checks here only keep memory safe.
#include <pybind11/native_enum.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>
#include <string>

#include "engine/engine.hpp"
#include "engine/features.hpp"
#include "math/input_error.hpp"
#include "simulation/batch.hpp"

namespace py = pybind11;
using namespace py::literals;

namespace edgecore {
namespace {

template <class T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Release = py::call_guard<py::gil_scoped_release>;

template <class T>
std::span<const T> span_of(const Input<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

Matrix<double> matrix_from(const Input<double>& array) {
  require(array.ndim() == 2, "expected a matrix");
  Matrix<double> matrix(static_cast<int>(array.shape(0)), static_cast<int>(array.shape(1)));
  for (int i = 0; i < matrix.rows(); ++i) {
    std::copy_n(array.data() + i * array.shape(1), matrix.columns(), matrix[i]);
  }
  return matrix;
}

Rows<const double> square_from(const Input<double>& array, int size) {
  require(array.ndim() == 2 && array.shape(0) == size && array.shape(1) == size,
          "expected an M×M matrix");
  return {array.data(), size};
}

template <class Range>
py::array_t<double> copy_of(const Range& values) {
  return py::array_t<double>(size_of(values), values.data());
}

// A view that keeps `owner` alive.
template <class T>
py::array_t<T> view_of(const T* data, const std::vector<py::ssize_t>& shape, py::handle owner) {
  return py::array_t<T>(shape, data, owner);
}

int checked_index(std::int64_t index, int count, const char* what) {
  if (index < 0 || index >= count) [[unlikely]] {
    throw InputError(std::string(what) + " is " + std::to_string(index) +
                     "; expected a whole number from 0 to " + std::to_string(count - 1));
  }
  return static_cast<int>(index);
}

Engine& started(Engine& engine) {
  require(engine.track().slot >= 0, "no slot has begun: call advance() first");
  return engine;
}

SensorRecord& sensor_of(Engine& engine, std::int64_t sensor) {
  return engine.track().sensors[checked_index(sensor, engine.model().sensors(), "sensor")];
}

int client_of(const Engine& engine, std::int64_t client) {
  return checked_index(client, size_of(engine.clients()), "client");
}

const Query& fitting(const Engine& engine, const Query& query) {
  require(query.members.back() < engine.model().quantities(), "the query is for another model");
  return query;
}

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

// `members` come in the order in which a custom function wants its columns.
Query make_query(QueryKind kind, const std::vector<int>& members, double low, double high,
                 double level, double interval_scale, const py::object& function) {
  Query query{kind, members, low, high, level, interval_scale, nullptr};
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
  py::native_enum<Rule>(module, "Rule", "enum.Enum")
      .value("ROUND_ROBIN", Rule::kRoundRobin)
      .value("RANDOM", Rule::kRandom)
      .value("MAX_AGE", Rule::kMaxAge)
      .value("GREEDY", Rule::kGreedy)
      .value("LOOKAHEAD", Rule::kLookahead)
      .value("SENSOR_NETWORK", Rule::kSensorNetwork)
      .value("RAW_NETWORK", Rule::kRawNetwork)
      .finalize();
}

Model make_model(const std::vector<Input<double>>& transitions,
                 const std::vector<Input<double>>& noises, const Input<double>& observation,
                 const Input<double>& readout, std::vector<double> sensor_noise,
                 std::vector<double> loss, const std::vector<double>& mean,
                 const Input<double>& covariance, const Input<double>& baseline, double warp_origin,
                 double warp_scale, double step) {
  require(transitions.size() == noises.size(), "each transition needs its noise");
  Model model{.dynamics = {},
              .observation = LinearMap(matrix_from(observation)),
              .readout = LinearMap(matrix_from(readout)),
              .sensor_noise = std::move(sensor_noise),
              .loss = std::move(loss),
              .mean = Array<double>(size_of(mean)),
              .covariance = matrix_from(covariance),
              .baseline = matrix_from(baseline),
              .warp = {warp_origin, warp_scale},
              .step = step};
  std::ranges::copy(mean, model.mean.begin());
  for (std::size_t i = 0; i < noises.size(); ++i) {
    model.dynamics.push_back({LinearMap(matrix_from(transitions[i])), matrix_from(noises[i])});
  }
  model.validate();
  return model;
}

void bind_settings(py::module_& module) {
  py::class_<Model>(module, "Model")
      .def(py::init(&make_model), "transitions"_a, "noises"_a, "observation"_a, "readout"_a,
           "sensor_noise"_a, "loss"_a, "mean"_a, "covariance"_a, "baseline"_a, "warp_origin"_a,
           "warp_scale"_a, "step"_a);
  py::class_<Query>(module, "Query")
      .def(py::init(&make_query), "kind"_a, "members"_a, "low"_a, "high"_a, "level"_a,
           "interval_scale"_a, "function"_a);
  py::class_<Timing>(module, "Timing")
      .def(py::init([](TimingKind kind, double period, std::int64_t first) {
             return Timing{kind, period, first, {}, {}, {}};
           }),
           "kind"_a, "period"_a = 1.0, "first"_a = 0)
      .def_static("markov", [](const Input<double>& transition, std::vector<double> querying,
                               std::vector<double> start) {
        return Timing{TimingKind::kMarkov, 1, 0, matrix_from(transition), std::move(querying),
                      std::move(start)};
      });
  py::class_<Client>(module, "Client")
      .def(py::init<Query, Timing, double, double>(), "query"_a, "timing"_a, "weight"_a,
           "tolerance"_a);
  py::class_<Tuning>(module, "Tuning")
      .def(py::init<>())
      .def_readwrite("age_cap", &Tuning::age_cap)
      .def_readwrite("longest_rest", &Tuning::longest_rest)
      .def_readwrite("decay", &Tuning::decay)
      .def_readwrite("state_weight", &Tuning::state_weight)
      .def_readwrite("outlier_gate", &Tuning::outlier_gate)
      .def_readwrite("adaptation", &Tuning::adaptation)
      .def_readwrite("age_grace", &Tuning::age_grace)
      .def_readwrite("least_noise", &Tuning::least_noise)
      .def_readwrite("plug_in", &Tuning::plug_in);
  py::class_<Options>(module, "Options")
      .def(py::init<Tuning, double, std::vector<double>, int, double, std::uint64_t>(), "tuning"_a,
           "polls_per_slot"_a, "costs"_a, "samples"_a, "confidence"_a, "seed"_a);
}

// `network` reads the engine's features, and returns a score per sensor as int8 or float32.
int choose(Engine& engine, py::handle network) {
  const int proposal = started(engine).propose();
  if (proposal != kNeedsScores) {
    return proposal;
  }
  const py::array scores = network();
  const int sensors = engine.model().sensors();
  require(scores.size() == sensors, "a policy must return one score per sensor");
  if (py::isinstance<py::array_t<std::int8_t, py::array::c_style>>(scores)) {
    return engine.pick(std::span(static_cast<const std::int8_t*>(scores.data()), sensors));
  }
  return engine.pick(span_of(Input<float>(scores)));
}

std::vector<int> plan(Engine& engine, py::handle network) {
  const int earlier = started(engine).track().planned;
  try {
    int sensor = kNoSensor;
    while (engine.wants_poll() && (sensor = choose(engine, network)) != kNoSensor) {
      engine.claim(sensor);
    }
  } catch (...) {
    engine.close_plan();
    throw;
  }
  const std::span<const int> sensors = engine.close_plan().subspan(earlier);
  return {sensors.begin(), sensors.end()};
}

py::tuple answer(Engine& engine, const Query& query) {
  const Answer whole = engine.answer(fitting(engine, query));
  if (query.kind != QueryKind::kState) {
    return py::make_tuple(whole.value, whole.mse, whole.low, whole.high);
  }
  const std::span<const Answer> parts = engine.answer_parts(query);
  const auto field = [&](const double* first) {
    return py::array_t<double>({parts.size()}, {sizeof(Answer)}, first);
  };
  return py::make_tuple(field(&parts[0].value), whole.mse, field(&parts[0].low),
                        field(&parts[0].high));
}

void bind_slot(py::class_<Engine>& engine) {
  engine.def("advance", &Engine::advance)
      .def("choose", &choose)
      .def("plan", &plan)
      .def("observe",
           [](Engine& self, std::int64_t sensor, double reading, bool gated) {
             return started(self).observe(checked_index(sensor, self.model().sensors(), "sensor"),
                                          reading, gated);
           })
      .def("answer", &answer)
      .def("note_query",
           [](Engine& self, std::int64_t client, int slots_ago) {
             self.note_query(client_of(self, client), checked_index(slots_ago, 2, "slots_ago"));
           })
      .def("likeliest",
           [](Engine& self, const Query& query) {
             const Likeliest found = self.likeliest(fitting(self, query));
             return std::pair(found.quantity, found.chance);
           })
      .def("voi",
           [](Engine& self, const Query& query, bool accurate) {
             return copy_of(self.value_of_information(fitting(self, query), accurate));
           })
      .def("features", [](const py::object& self) {
        const std::span<const float> features = self.cast<const Engine&>().features();
        return view_of(features.data(), {size_of(features)}, self);
      });
}

void bind_controls(py::class_<Engine>& engine) {
  engine.def("set_rule", &Engine::set_rule)
      .def("set_effort",
           [](Engine& self, int effort) {
             self.set_effort(static_cast<Effort>(checked_index(effort, 3, "effort")));
           })
      .def("set_dynamics",
           [](Engine& self, const Input<double>& transition, const Input<double>& noise) {
             const int states = self.model().states();
             self.set_dynamics(square_from(transition, states), square_from(noise, states));
           })
      .def("set_available", [](Engine& self, std::int64_t sensor,
                               bool available) { sensor_of(self, sensor).available = available; })
      .def("set_loss", [](Engine& self, std::int64_t sensor,
                          double loss) { sensor_of(self, sensor).delivery = 1 - loss; })
      .def("request",
           [](Engine& self, std::int64_t sensor) { sensor_of(self, sensor).requested = true; })
      .def("rechecking",
           [](Engine& self, std::int64_t sensor) {
             return self.track().watch.wants_recheck(
                 checked_index(sensor, self.model().sensors(), "sensor"));
           })
      .def("timing",
           [](Engine& self, std::int64_t client) {
             const int index = client_of(self, client);
             const TimingStatus status = self.track().timings[index].status(
                 self.clients()[index].timing, std::max<std::int64_t>(self.track().slot, 0));
             return std::tuple(status.pattern, status.period, status.wait);
           })
      .def("reason", [](const Engine& self) { return self.track().reason; })
      .def("refit_due", [](const Engine& self) { return self.track().watch.refit_due(); });
}

using Slots = std::vector<std::int64_t>;

Slots sensor_slots(const Engine& engine, std::int64_t SensorRecord::* field) {
  Slots slots;
  for (const SensorRecord& record : engine.track().sensors) {
    slots.push_back(record.*field);
  }
  return slots;
}

void set_history(Engine& engine, const Slots& last_readings, const Slots& last_polls) {
  const int sensors = engine.model().sensors();
  require(size_of(last_readings) == sensors && size_of(last_polls) == sensors,
          "the state is for another number of sensors");
  for (int n = 0; n < sensors; ++n) {
    SensorRecord& record = engine.track().sensors[n];
    record.last_reading = last_readings[n];
    record.last_poll = last_polls[n];
    record.rests_until = 0;
  }
}

void set_client_history(Engine& engine, std::int64_t client, const Slots& arrivals,
                        const std::vector<double>& chain) {
  const int index = client_of(engine, client);
  const Timing& timing = engine.clients()[index].timing;
  TimingBelief& belief = engine.track().timings[index] = TimingBelief(timing);
  for (const std::int64_t slot : arrivals) {
    belief.note_query(timing, slot, slot);
  }
  if (chain.size() == belief.chain.size()) {
    belief.chain = chain;
  }
}

void copy_state(Engine& engine, const Engine& other) {
  const auto shape = [](const Engine& each) {
    std::vector<int> sizes{each.model().states(), each.model().sensors()};
    for (const Client& client : each.clients()) {
      sizes.push_back(size_of(client.timing.start));
    }
    return sizes;
  };
  require(shape(engine) == shape(other), "the other engine has another model or other clients");
  engine.track() = other.track();
}

void bind_state(py::class_<Engine>& engine) {
  engine
      .def_property(
          "slot", [](const Engine& self) { return self.track().slot; },
          [](Engine& self, std::int64_t slot) {
            require(slot >= -1, "a slot cannot be below -1");
            self.track().slot = slot;
          })
      .def_property(
          "time", [](const Engine& self) { return self.track().time; },
          [](Engine& self, double time) { self.track().time = time; })
      .def_property(
          "surprise",
          [](const Engine& self) {
            return std::pair(self.track().watch.surprise, self.track().watch.lasting_surprise);
          },
          [](Engine& self, std::pair<double, double> surprise) {
            std::tie(self.track().watch.surprise, self.track().watch.lasting_surprise) = surprise;
          })
      .def("mean", [](const Engine& self) { return copy_of(self.track().belief.mean); })
      .def("covariance",
           [](const Engine& self) {
             const Matrix<double>& matrix = self.track().belief.covariance;
             return py::array_t<double>({matrix.rows(), matrix.rows()},
                                        {matrix.read().stride * sizeof(double), sizeof(double)},
                                        matrix[0]);
           })
      .def("set_belief",
           [](Engine& self, const Input<double>& mean, const Input<double>& covariance) {
             require(mean.size() == self.model().states(), "expected a mean of M entries");
             self.set_belief(mean.data(), square_from(covariance, self.model().states()));
           })
      .def("history",
           [](const Engine& self) {
             return std::pair(sensor_slots(self, &SensorRecord::last_reading),
                              sensor_slots(self, &SensorRecord::last_poll));
           })
      .def("set_history", &set_history)
      .def("client_history",
           [](const Engine& self, std::int64_t client) {
             const TimingBelief& belief = self.track().timings[client_of(self, client)];
             Slots arrivals(belief.arrivals.slots().begin(), belief.arrivals.slots().end());
             if (arrivals.empty() && belief.last_query >= 0) {
               arrivals.push_back(belief.last_query);
             }
             return std::pair(arrivals, belief.chain);
           })
      .def("set_client_history", &set_client_history)
      .def("copy_state_from", &copy_state);
}

py::tuple sample_episode(const Engine& engine, std::uint64_t seed, std::int64_t index, int slots) {
  const Model& model = engine.model();
  const World world(model, engine.clients(), nullptr, seed);
  Episode episode = world.begin(index, slots);
  py::array_t<double> quantities({slots, model.quantities()});
  py::array_t<double> readings({slots, model.sensors()});
  py::array_t<bool> lost({slots, model.sensors()});
  py::array_t<bool> asked({slots, size_of(engine.clients())});
  for (int slot = 0; slot < slots; ++slot) {
    world.advance(episode);
    std::ranges::copy(episode.quantities, quantities.mutable_data(slot));
    std::ranges::copy(episode.asked, asked.mutable_data(slot));
    for (int n = 0; n < model.sensors(); ++n) {
      readings.mutable_at(slot, n) = world.reading(episode, n);
      lost.mutable_at(slot, n) = world.is_lost(episode, n);
    }
  }
  return py::make_tuple(quantities, readings, lost, asked);
}

// Adds a property that views one of a batch's buffers. Its first axis is the episode.
template <class Buffer, class Shape>
void bind_buffer(py::class_<Batch>& batch, const char* name, Buffer buffer, Shape inner_shape) {
  batch.def_property_readonly(name, [=](const py::object& owner) {
    const auto& self = owner.cast<const Batch&>();
    std::vector<py::ssize_t> shape = inner_shape(self);
    shape.insert(shape.begin(), self.episodes());
    return view_of(buffer(self).data(), shape, owner);
  });
}

void bind_simulation(py::module_& module) {
  module.def("sample_episode", &sample_episode);
  py::class_<Recording, std::shared_ptr<Recording>>(module, "Recording")
      .def(py::init([](const Input<double>& readings, const Input<double>& truth, double start_time,
                       Slots first_rows) {
        return Recording{matrix_from(readings), matrix_from(truth), start_time,
                         std::move(first_rows)};
      }));
  py::class_<Batch> batch(module, "Batch");
  batch
      .def(py::init([](const Engine& engine, const std::shared_ptr<Recording>& recording,
                       std::uint64_t seed, std::int64_t first_episode, int episodes, int slots,
                       int threads) {
             return Batch(engine, World(engine.model(), engine.clients(), recording, seed),
                          first_episode, episodes, slots, threads);
           }),
           "engine"_a, "recording"_a, "seed"_a, "first_episode"_a, "episodes"_a, "slots"_a,
           "threads"_a)
      .def("run", &Batch::run, Release())
      .def("begin_slot", &Batch::begin_slot, Release())
      .def("decide",
           [](Batch& self, const Input<float>& scores) {
             const py::gil_scoped_release release;
             return self.decide(span_of(scores));
           })
      .def("finish_slot", &Batch::finish_slot, Release())
      .def_property_readonly("slots_done", &Batch::slots_done);

  using Shape = std::vector<py::ssize_t>;
  const auto by_poll = [](const Batch& self) {
    return Shape{self.slots(), self.engine().most_polls()};
  };
  bind_buffer(batch, "polls", [](auto& self) -> auto& { return self.trace.polls; }, by_poll);
  bind_buffer(batch, "readings", [](auto& self) -> auto& { return self.trace.readings; }, by_poll);
  bind_buffer(
      batch, "answers", [](auto& self) -> auto& { return self.trace.answers; },
      [](auto& self) { return Shape{self.slots(), size_of(self.engine().clients()), kMeasures}; });
  bind_buffer(
      batch, "state_errors", [](auto& self) -> auto& { return self.trace.state_errors; },
      [](auto& self) { return Shape{self.slots()}; });
  bind_buffer(
      batch, "features", [](auto& self) -> auto& { return self.features; },
      [](auto& self) { return Shape{self.engine().feature_count()}; });
  bind_buffer(
      batch, "waiting", [](auto& self) -> auto& { return self.waiting; },
      [](auto&) { return Shape{}; });
  bind_buffer(
      batch, "eligible", [](auto& self) -> auto& { return self.eligible; },
      [](auto& self) { return Shape{self.engine().model().sensors()}; });
}

// Holds the scaling of one policy file, so that a slot converts no arguments but two arrays.
struct Quantizer {
  std::vector<float> gains;
  std::vector<float> biases;

  void apply(const py::array& features, py::array out) const {
    require(py::isinstance<py::array_t<float, py::array::c_style>>(features) &&
                py::isinstance<py::array_t<std::int8_t, py::array::c_style>>(out) &&
                !gains.empty() && gains.size() == biases.size() && features.size() == out.size() &&
                features.size() % size_of(gains) == 0,
            "expected whole rows of float32 features, and an int8 array of the same size");
    quantize(std::span(static_cast<const float*>(features.data()), features.size()), gains, biases,
             static_cast<std::int8_t*>(out.mutable_data()));
  }
};

void translate_input_error(std::exception_ptr thrown) {
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const InputError& error) {
    py::set_error(py::module_::import("edgecore.errors").attr("InputError"), error.what());
  }
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  py::register_local_exception_translator(&translate_input_error);
  module.attr("FEATURE_VERSION") = kFeatureVersion;
  module.def("simd", [] { return kernels().name; });
  bind_enums(module);
  bind_settings(module);
  py::class_<Engine> engine(module, "Engine");
  engine.def(py::init<Model, std::vector<Client>, Options>());
  bind_slot(engine);
  bind_controls(engine);
  bind_state(engine);
  bind_simulation(module);
  py::class_<Quantizer>(module, "Quantizer")
      .def(py::init<std::vector<float>, std::vector<float>>())
      .def("apply", &Quantizer::apply);
}

}  // namespace edgecore

// One site's filter, scheduler and answers. A slot is: advance, plan, receive, answer.
//
// Whatever changes an answer or a poll is behind these calls, so a gateway, a replay and a
// simulation that make the same calls get the same results.
// The constructor validates and allocates. Nothing after it does, but for saving and loading.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/state.hpp"
#include "schedule/scheduler.hpp"

namespace edgecore {

class Corrector;
struct Learners;
struct PointTools;

// What a device sent. With no sensors it has no news, but is alive.
struct Reply {
  int device = 0;
  std::span<const int> sensors;    // some or all of the device's
  std::span<const double> values;  // one for each; NaN where it was lost
  std::int64_t slot = 0;           // in which they were measured
  bool polled = true;              // if not, the device pushed them
};

// What became of one value.
enum class Outcome : std::uint8_t {
  kUsed,
  kHeld,     // wild, and waiting for another poll to agree
  kMissing,  // also for a sensor that is disabled
  kInvalid,
  kTooLate,
  kStuck,  // its sensor is, so it tells nothing
};

struct LearningStatus {
  double readings = 0;
  int known_sensors = 0;
  double learned_share = 0;   // of the answers, beside the given model's
  double fallback_share = 0;  // of the last values, beside both
  double error_ratio = 1;     // on readings not yet seen, over that of the last values
};

class Engine {
 public:
  explicit Engine(Setup setup);
  Engine(const Model& model, std::vector<Client> clients, const Options& options,
         const LearningOptions* learning);
  // Defined in one file, which spares every other the memory to compile them.
  Engine(const Engine& other);
  Engine(Engine&& other) noexcept;
  Engine& operator=(const Engine& other);
  Engine& operator=(Engine&& other) noexcept;
  ~Engine();

  [[nodiscard]] const Setup& setup() const { return setup_; }
  [[nodiscard]] const Model& model() const { return setup_.model; }
  [[nodiscard]] const State& state() const { return state_; }
  [[nodiscard]] std::int64_t slot() const { return state_.given.belief.slot; }
  // That of the model which the engine was given.
  const Belief& belief() { return up_to_date(given()).estimate.belief; }

  void set_rule(Rule rule, int greedy_client = 0);
  // With none, the points' distributions are the filter's own.
  void set_corrector(std::shared_ptr<Corrector> corrector);
  void set_effort(Effort effort) { effort_ = effort; }
  // The learned model then stays as it is, which makes a slot several times quicker.
  void pause_learning() { is_learning_paused_ = true; }
  void set_time(double time);
  // Replaces A and Q from the next slot on, in a model that has only one of each.
  void set_dynamics(Rows<const double> transition, Rows<const double> noise);
  void set_available(int device, bool available) {
    state_.schedule.health.set_available(device, available);
    if (available) {
      state_.schedule.allowance.release(device);
    }
  }
  void set_loss(int device, double loss) { state_.schedule.health.set_loss(setup_, device, loss); }
  // For a poll outside the plan and the allowance. Returns false if the device may not be polled.
  bool start_poll(int device);
  // On a site with links: the seconds that a request took, or 0 if it never went out. Call it
  // before `receive`, and before the device is made available.
  void settle(int device, double seconds) {
    state_.schedule.allowance.settle(device, seconds, state_.schedule.health.device(device).dead);
  }
  void lower_quota_credit(int quota, double credit) {
    state_.schedule.allowance.lower_quota_credit(quota, credit);
  }
  void request(int device) { state_.schedule.turns[device].requested = true; }

  void advance();
  // Does the slot's share of learning, which the next `advance` would do otherwise. The results
  // are the same whenever it is called, so a gateway calls it when it has nothing else to do.
  void learn();
  [[nodiscard]] bool has_learning_due() const {
    return state_.learning && state_.learning->steps_due > 0;
  }
  [[nodiscard]] LearningStatus learning_status() const;
  [[nodiscard]] const Surprise& surprise() { return leader().estimate.surprise; }
  // Passes `slots` slots at once. A dense model's belief at their end is as given.
  void leap(std::int64_t slots, const double* mean, Rows<const double> covariance);
  // From now until `close_slot`, answers come from the belief as it is now. The slots that pass
  // meanwhile count as one: `begin_polls` is to be called in the last of them.
  void hold_answers();
  void begin_polls(double time);
  // Those two and `advance`, if `slot` is the next one. Returns whether it is. To a slot that has
  // just woken, each call from Python costs several microseconds.
  bool open_next_slot(std::int64_t slot, double time);
  void close_slot() { state_.is_open = false; }

  // The best device, with no plan made. `choose` and `plan` may stop for a network's scores of
  // `features()`, and are then called again with those.
  int choose();
  template <class T>
  int choose(std::span<const T> scores);
  // Adds to the slot's polls until its allowance is spent. Returns whether it needs scores.
  bool plan();
  template <class T>
  bool plan(std::span<const T> scores);
  [[nodiscard]] std::span<const Poll> polls() const { return state_.schedule.plan(); }
  [[nodiscard]] std::span<const float> features() const {
    return scheduler_.rules().features(setup_);
  }
  // As `plan(scores)`, with this device for their pick.
  bool plan_from(int device);
  [[nodiscard]] int choices() const { return scheduler_.rules().choices(); }
  [[nodiscard]] bool can_pick(int choice) {
    return scheduler_.rules().can_pick(situation(), choice);
  }

  AgeLoad age_load(int pool = 0) { return scheduler_.age_load(setup_, state_.schedule, pool); }

  // Returns an outcome for each value, valid until the next call.
  std::span<const Outcome> receive(const Reply& reply, bool gated = true);
  // One sensor's part of a reply in this slot.
  Outcome observe(int sensor, double value, bool gated = true);

  void note_query(int client, int slots_ago = 0);
  [[nodiscard]] bool is_due(int client) const;
  TimingStatus timing(int client);

  // By quantity. One that no model knows and no reading has shown is left out of the answers.
  const std::vector<bool>& left_out() {
    update_left_out();
    return left_out_;
  }
  // NaN while too little has been read.
  Answer answer(const Query& query);
  // To the client's query as it was declared, with the members that are left out.
  Answer answer_client(int client) { return answer(declared_queries_[client]); }
  // One quantity's part of the last answer to a state query; NaN if it was left out.
  [[nodiscard]] Answer answer_part(int quantity) const;
  // Writes each quantity's median, or the last reading of a counter or a state.
  void estimate(double* out);
  Likeliest likeliest(const Query& query);
  // Each device's value of information now, after its loss. Valid until the next call.
  std::span<const double> value_of_information(const Query& query, bool accurate);

  // The points' distributions now. The site must have some.
  const Outlook& outlook() { return outlook(Stage::kPresent); }

  // As a fit would give it. The engine must learn.
  [[nodiscard]] Model learned_model() const;

  void save(FieldStream& fields);
  // If the fields are refused, the state stays as it was. That takes the memory of two states, so
  // without `keeps_state` the old one goes first, and a refusal leaves a new engine's.
  void load(FieldStream& fields, std::span<const ClientHistory> clients, bool keeps_state);
  void copy_state_from(const Engine& other);
  void swap_state(State& other);

 private:
  // One of the engine's models, with what it believes and its workspace.
  struct Member {
    const Model& model;
    Estimate& estimate;
    Estimator& tools;
    bool is_learned;
  };
  enum class Stage : std::uint8_t { kPresent, kClosed };

  Member given() { return {setup_.model, state_.given, estimator_, false}; }
  Member learned();
  [[nodiscard]] double learned_share() const {
    return state_.learning ? state_.learning->trust.learned_share() : 0;
  }
  Member leader() { return learned_share() >= 0.5 ? learned() : given(); }
  // The one under the points.
  Member point_member() { return state_.learning ? learned() : given(); }
  Member planning_member();
  template <class Use>
  void for_each_member(Use use) {
    use(given());
    if (state_.learning) {
      use(learned());
    }
  }
  Member up_to_date(Member member);
  // Call when the beliefs or the points have changed.
  void note_change();
  [[nodiscard]] double noise_scale(const Member& member) const;
  [[nodiscard]] const Tuning& tuning(const Member& member) const {
    return member.is_learned && setup_.learning ? setup_.learning->tuning : setup_.options.tuning;
  }
  void keep_tallies();
  void finish_learning();
  // Absurd readings can overflow it. It then starts again.
  void check_learned_belief();
  void restart_learned_belief();
  void publish_model(Learning& learning);

  [[nodiscard]] bool has_kept_scores() const {
    return scheduler_.rules().has_kept_scores(setup_, state_.schedule, slot());
  }
  // A plan by kept scores is spared the points' distributions.
  Situation situation(bool is_for_plan = true);
  [[nodiscard]] AnswerStyle answer_style(const Member& member) const;
  Answerer& looking_answerer();
  const Outlook& outlook(Stage stage);
  // Call before a slot's first reading is taken. Only the first call in a slot counts.
  void keep_expectations();
  const NoiseTable& answer_noise() {
    const Estimator& tools = point_member().tools;
    return effort_ == Effort::kFull ? tools.noise : tools.light_noise;
  }
  [[nodiscard]] Stage answering_stage() const {
    return state_.is_open ? Stage::kClosed : Stage::kPresent;
  }
  [[nodiscard]] std::int64_t answering_slot() const {
    return state_.is_open ? state_.given.closed.slot : slot();
  }
  [[nodiscard]] int noise_window() const {
    return static_cast<int>((answering_slot() + 1) % NoiseTable::kWindows);
  }

  // What a member expected of a reading.
  struct Prediction {
    double value = 0;  // in the reading's units
    double innovation = 0;
    double surprise = 0;  // the squared standardised innovation
    FilterView view;
  };
  using BothPredictions = std::array<Prediction, 2>;  // the given member's, then the learned one's
  [[nodiscard]] bool has_silent_value(int sensor) const {
    return !std::isnan(setup_.options.sensors[sensor].when_silent);
  }
  [[nodiscard]] double value_or_silence(const Reply& reply, int index) const;
  void note_silence(const Reply& reply, int index);
  Outcome note_health(const Reply& reply, int sensor, double value);
  Outcome take(int sensor, double value, bool gated, std::int64_t now);
  BothPredictions predict(int sensor, double value);
  JudgedReading judged(int sensor, double value, const BothPredictions& predictions);
  Verdict screen(const JudgedReading& reading, std::int64_t now);
  void take_back(const JudgedReading& reading, double before, std::int64_t began);
  void update_beliefs(const Update& update, const BothPredictions& predictions);
  void learn_from(const Update& update, const BothPredictions& predictions);
  Prediction predict(const Member& member, int sensor, double value);
  // It stands still while a slot's answers are held.
  void update_left_out();
  void find_left_out();
  void take_new_state();
  [[nodiscard]] bool is_left_out(int sensor) const;
  [[nodiscard]] bool is_answerable(const Query& query, const Query& asked) const;
  const Query& without_left_out(const Query& query);

  Setup setup_;  // its clients' members are those not left out
  std::vector<Query> declared_queries_;
  Effort effort_ = Effort::kFull;
  bool is_learning_paused_ = false;
  State state_;

  Estimator estimator_;
  std::vector<Learners> learners_;       // one if the site learns
  std::vector<PointTools> point_tools_;  // one if the site has points
  std::optional<Stage> outlook_stage_;   // that the outlook holds
  std::shared_ptr<Corrector> corrector_;
  double sigmas_;
  Scheduler scheduler_;
  std::vector<double> values_;
  std::vector<Outcome> outcomes_;
  std::vector<bool> left_out_;  // by quantity
  bool leaves_any_out_ = false;
  bool left_out_is_stale_ = true;
  Query reduced_query_;
};

}  // namespace edgecore

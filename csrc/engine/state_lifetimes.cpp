// The copies, moves and destructor of the engine's state.
#include "engine/state.hpp"

namespace edgecore {

State::State(const State& other) = default;
State::State(State&& other) noexcept = default;
State& State::operator=(const State& other) = default;
State& State::operator=(State&& other) noexcept = default;
State::~State() = default;

}  // namespace edgecore

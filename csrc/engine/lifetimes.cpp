// The copies, moves and destructors of the engine and its state.
#include "engine/engine.hpp"
#include "engine/workspaces.hpp"

namespace edgecore {

Engine::Engine(const Engine& other) = default;
Engine::Engine(Engine&& other) noexcept = default;
Engine& Engine::operator=(const Engine& other) = default;
Engine& Engine::operator=(Engine&& other) noexcept = default;
Engine::~Engine() = default;

State::State(const State& other) = default;
State::State(State&& other) noexcept = default;
State& State::operator=(const State& other) = default;
State& State::operator=(State&& other) noexcept = default;
State::~State() = default;

}  // namespace edgecore

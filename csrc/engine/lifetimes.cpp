// The copies, moves and destructor of the engine.
#include "engine/engine.hpp"
#include "engine/workspaces.hpp"

namespace edgecore {

Engine::Engine(const Engine& other) = default;
Engine::Engine(Engine&& other) noexcept = default;
Engine& Engine::operator=(const Engine& other) { return *this = Engine(other); }
Engine& Engine::operator=(Engine&& other) noexcept = default;
Engine::~Engine() = default;

}  // namespace edgecore

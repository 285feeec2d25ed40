#include "engine/estimate.hpp"

namespace edgecore {

Estimate::Estimate(const Model& model, bool history)
    : belief(Belief::prior(model)),
      timeline(model, belief, history),
      closed(history ? belief : Belief()),
      drifts(model.sensors()) {}

void Estimate::archive(const Archive& archive, const Model& model, bool is_open) {
  belief.archive(archive.part("belief"));
  timeline.archive(archive.part("timeline"), model, belief);
  surprise.archive(archive);
  if (is_open) {
    closed = archive.is_loading() ? belief : closed;
    closed.archive(archive.part("slot").part("closed"));
  }
  stand_ins_are_stale = stand_ins_are_stale || archive.is_loading();
}

}  // namespace edgecore

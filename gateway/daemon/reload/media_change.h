#pragma once

#include "gateway/daemon/volume_set.h"

namespace splaygate::reload {

// Adds, removes or replaces a running node's disk tier and journal, and opens again one that has failed.
class MediaChange : Immovable {
 public:
  explicit MediaChange(VolumeSet& volumes) : volumes_(volumes), storage_(volumes.context().storage) {}

  // Opens the new places, and drains the journal if that is to change. Unless commit() follows, cancel()
  // must.
  Task<std::optional<Failure>> prepare(const config::Settings& next, const bool& giving_up);
  void cancel();
  // Each volume's follow_settings() comes next. It notes what it has done, and what has not worked.
  Task<> commit(std::vector<std::string>& applied, std::vector<std::string>& warnings);

 private:
  struct Move {
    std::optional<config::MediumSettings> place;
    std::optional<Medium> medium{};  // unless it can be opened only once the old one is closed
    bool is_repair = false;          // the file has not changed, so a failure does not refuse the reload
  };

  Task<std::optional<Failure>> plan(MediumKind kind, const std::optional<config::MediumSettings>& wanted,
                                    std::optional<Move>& move);
  Task<std::optional<Failure>> vacate_journal(const bool& giving_up);
  Task<std::string> move_journal();
  Task<std::string> move_tier();

  VolumeSet& volumes_;
  LocalStorage& storage_;
  std::optional<Move> tier_;
  std::optional<Move> journal_;
};

// Whether a mirror's duties tie the node to the journal that it has, when the file would have `wanted`.
bool is_tied_to_journal(const VolumeSet& volumes, const std::optional<config::MediumSettings>& wanted);

}  // namespace splaygate::reload

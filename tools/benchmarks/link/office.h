#pragma once

#include <list>

#include "tools/rig/chain.h"
#include "tools/rig/tgt.h"

namespace splaygate::bench::link {

using namespace std::chrono_literals;

// A branch behind a modem, with two volumes. Beyond the modem is their home, beside tgt, or else tgt itself.
class Office : Immovable {
 public:
  // Each is also its LUN's number.
  enum Volume : uint16_t { kDisk, kOther };
  static constexpr uint64_t kVolumeBytes = kGiB;

  struct Options {
    uint64_t rate() const { return rig::mbit(megabits); }
    uint64_t memory_limit() const {
      return memory_bytes + memory_bytes / 20 + 64 * kMiB +
             (tier_bytes + (write_back ? journal_bytes : 0)) / 100;
    }

    double megabits = 10;  // each way; 0 is no limit
    Duration round_trip = 40ms;
    bool chained = true;
    bool write_back = false;  // for kDisk
    uint64_t memory_bytes = 256 * kMiB;
    uint64_t journal_bytes = 128 * kMiB;
    rig::Scratch::Place journal_place = rig::Scratch::Place::kInMemory;
    uint64_t tier_bytes = 0;  // of a sparse file on a real disk; 0 for none
    std::string volume_keys{};
    std::string link_keys{};
    rig::Words environment{};
    std::string programs{};
    uint64_t disk_bytes = kVolumeBytes;  // of kDisk
    std::string image{};                 // kDisk starts as a copy of this file, and has its size
    std::string other_keys{};            // for kOther, instead of `volume_keys`
    bool with_second_branch = false;     // in a chain, behind a modem of its own
  };

  // Returns once the volumes can be used.
  explicit Office(const Options& options);

  rig::Gateway& branch() const { return chain_ ? (*chain_)["branch"] : *alone_; }
  // Only with a chain.
  rig::Gateway& home() const { return (*chain_)["dc"]; }
  rig::Gateway& second_branch() const { return (*chain_)["second"]; }
  rig::Lun lun(Volume volume = kDisk) const { return branch().lun(volume); }
  const rig::Tgt& origin(Volume volume = kDisk) const { return origins_[volume]; }
  rig::Modem& modem() const { return chain_ ? chain_->modem("branch", "dc") : *modem_; }
  void set_link(rig::Relay::State state);
  std::string logs() const { return chain_ ? chain_->logs() : alone_->log(); }

  // Behind the gateways' backs, so only before they read there.
  void put_at_origin(Volume volume, uint64_t offset, Bytes data) const;
  // Through the branch, as a copy would.
  void write(uint64_t offset, Bytes data) const;
  void read(Volume volume, Extent range) const;
  // Of the volume's first `bytes`. It ends with the process that it returns.
  std::unique_ptr<rig::Process> start_warming(Volume volume, uint64_t bytes) const;
  // Waits until all writes are at the origin.
  void drain() const;
  // How much of `data` is at its place in kDisk's origin.
  uint64_t arrived(uint64_t offset, Bytes data) const;
  // What the modem has carried, once the work that a load leaves behind is over.
  rig::Modem::Counts carried_when_quiet() const;

 private:
  void start_chain(const Options& options, const std::string& cache_keys);
  void start_alone(const Options& options, const std::string& cache_keys);

  std::string programs_;
  rig::Scratch scratch_;
  std::optional<rig::Scratch> for_the_tier_;
  std::array<rig::Tgt, 2> origins_;
  std::unique_ptr<rig::Chain> chain_;
  std::shared_ptr<rig::Modem> modem_;
  std::list<rig::Relay> relays_;
  std::unique_ptr<rig::Gateway> alone_;
};

void await_or_throw(const std::function<bool()>& condition, const char* what);

// Throws if it has failed, since the figures would then be those of an idle link.
void check_warming(rig::Process& warming);

// The rates through a modem since this was made.
class Meter {
 public:
  explicit Meter(rig::Modem& modem) : modem_(modem), before_(modem.carried()) {}

  rig::Modem::Rates rates() const;

 private:
  rig::Modem& modem_;
  rig::Modem::Counts before_;
  Time start_ = rig::now();
};

}  // namespace splaygate::bench::link

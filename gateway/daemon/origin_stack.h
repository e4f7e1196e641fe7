#pragma once

#include "blockcache/volume/meter.h"
#include "chain/failover/volume_host.h"
#include "gateway/daemon/origins.h"
#include "gateway/daemon/tier_guard.h"
#include "gateway/daemon/volume_context.h"

namespace splaygate {

// A volume's origin with the stages on top of it, for as long as this node is its home.
class OriginStack final : public chain::VolumeHost, Immovable {
 public:
  // What the chain asks of the volume as a whole.
  struct Callbacks {
    std::function<Result<std::string>()> prepare_to_disown;
    std::function<Task<chain::AdminReply>(chain::AdminRequest)> carry_out;
    std::function<bool()> destages_own_journal;
    std::function<std::string()> owners_dirty_data;
    std::function<Task<chain::Replicated>(chain::Name, chain::Replicate)> replicate;
  };

  // With `opened` this node is the home from the start, and only then is its disk tier guarded. `settings`
  // outlives it.
  OriginStack(const VolumeContext& context, const config::VolumeSettings& settings,
              std::optional<OpenedOrigin> opened, Callbacks callbacks);

  // Each is null while it is empty, and can change whenever the caller waits.
  origin::Origin* origin() const { return origin_.get(); }
  const blockcache::Meter* meter() const { return meter_.get(); }
  // For one that is not empty.
  blockcache::OpenOrigin opened() const;
  // Whether it has a file that cannot be written without being opened again.
  bool opened_read_only() const { return origin_ && opened_read_only_; }

  // Has all changes pass the intents of an empty disk cache. False if this node is not the home any more.
  Task<bool> guard(tier::VolumeDiskCache& disk_cache);
  Task<std::optional<Failure>> rescan();
  // For a request about the layout.
  Task<chain::AdminReply> inspect(chain::AdminRequest request);

  Task<> start();
  // For good. Yields false if acknowledged writes may not be durable.
  Task<bool> stop();

  chain::SharedLogin own_login() const override;
  Task<Result<Survey>> survey(chain::SharedLogin login) override;
  Task<Result<chain::OpenOrigin>> open_origin(chain::SharedLogin login, FencingLease* fencing_lease) override;
  Task<> abandon_origin() override;
  void discard_origin() override;
  Result<std::string> prepare_to_disown() override { return callbacks_.prepare_to_disown(); }
  std::string owners_dirty_data() const override { return callbacks_.owners_dirty_data(); }
  Task<chain::Replicated> replicate(chain::Name owner, chain::Replicate request) override {
    return callbacks_.replicate(std::move(owner), std::move(request));
  }
  Task<chain::AdminReply> carry_out(chain::AdminRequest request) override {
    return callbacks_.carry_out(std::move(request));
  }

 private:
  class NoLog final : public Log {
    void write(Level /*level*/, std::string_view /*line*/) override {}
  };

  Task<Result<std::unique_ptr<origin::Origin>>> make(OriginAccess access, Log& log);
  Task<bool> secure_drops(Extent range) const;
  Task<> start_or_presume();
  void fill(std::unique_ptr<origin::Origin> origin);

  const VolumeContext& context_;
  Scheduler& scheduler_;
  const config::VolumeSettings& settings_;
  Callbacks callbacks_;
  NoLog no_log_;
  std::unique_ptr<origin::Origin> origin_;
  std::unique_ptr<blockcache::Meter> meter_;
  std::unique_ptr<TierGuard> guard_;
  std::unique_ptr<blockcache::Layout> layout_;
  bool awaits_start_;
  bool opened_read_only_ = false;
  bool closed_ = false;  // the origin has been told to stop
  bool stopping_ = false;
  Gate starting_;
  Gate rescanning_;
  Gate inspecting_;
  Gate closing_;
};

}  // namespace splaygate

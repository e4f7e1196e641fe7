#include "tools/benchmarks/link/office.h"

#include <fmt/core.h>
#include <thread>

#include "tools/rig/load.h"

namespace splaygate::bench::link {
namespace {

std::string with_keys(const std::string& first, const std::string& more) {
  return more.empty() ? first : first + ", " + more;
}

std::string name_of(Office::Volume volume) { return volume == Office::kDisk ? "disk" : "other"; }

std::string keys_of(Office::Volume volume, const Office::Options& options) {
  const bool write_back = options.write_back && volume == Office::kDisk;
  const std::string owner = write_back && options.chained ? "owner: branch" : "";
  return with_keys(
      with_keys(write_back ? "mode: write-back" : "mode: write-through", owner),
      volume == Office::kOther && !options.other_keys.empty() ? options.other_keys : options.volume_keys);
}

}  // namespace

Office::Office(const Options& options)
    : programs_(options.programs),
      scratch_(options.journal_place),
      origins_{rig::Tgt({.bytes = options.disk_bytes, .image = options.image}),
               rig::Tgt({.bytes = kVolumeBytes, .target = "iqn.2026-12.test:other"})} {
  std::string cache_keys = options.write_back ? fmt::format("journal: {{path: {}, size: {}B}}",
                                                            scratch_.path("journal"), options.journal_bytes)
                                              : "";
  if (options.tier_bytes > 0) {
    const std::string path =
        for_the_tier_.emplace(rig::Scratch::Place::kOnDisk).sparse_file("tier", options.tier_bytes);
    cache_keys =
        with_keys(fmt::format("disk: {{path: {}, size: {}B}}", path, options.tier_bytes), cache_keys);
  }
  if (options.chained) {
    start_chain(options, cache_keys);
  } else {
    start_alone(options, cache_keys);
  }
}

void Office::start_chain(const Options& options, const std::string& cache_keys) {
  const rig::Modem::Rates rates{options.rate(), options.rate()};
  rig::Chain::Options chain{.origin = origin().lun().url(),
                            .nodes = {{"dc"}},
                            .links = {},
                            .volume_keys = "home: dc, " + keys_of(kDisk, options),
                            .chain_keys = "lease: 5s",
                            .memory_bytes = options.memory_bytes,
                            .programs = options.programs,
                            .more_volumes = {{name_of(kOther), origin(kOther).lun().url(),
                                              "home: dc, " + keys_of(kOther, options)}},
                            .environment = options.environment};
  const auto add_branch = [&](const std::string& name, const std::string& keys) {
    chain.nodes.push_back({.name = name, .exports = true, .cache_keys = keys});
    chain.links.push_back(
        {.a = name, .b = "dc", .round_trip = options.round_trip, .rates = rates, .keys = options.link_keys});
  };
  add_branch("branch", cache_keys);
  if (options.with_second_branch) add_branch("second", "");
  chain_ = std::make_unique<rig::Chain>(std::move(chain));
  chain_->await_health();
}

void Office::start_alone(const Options& options, const std::string& cache_keys) {
  modem_ = std::make_shared<rig::Modem>(rig::Modem::Rates{options.rate(), options.rate()});
  std::string volumes;
  for (const Volume volume : {kDisk, kOther}) {
    const rig::Lun far = origin(volume).lun();
    const rig::Relay& relay = relays_.emplace_back(far.port, options.round_trip, modem_);
    volumes += fmt::format("{{name: {}, origin: '{}', {}}}, ", name_of(volume), far.via(relay.port()).url(),
                           keys_of(volume, options));
  }
  alone_ = std::make_unique<rig::Gateway>(
      fmt::format("cache: {{memory: {}B, {}}}\nvolumes: [{}]\ntargets: [{{iqn: '{}', luns: {{0: disk, 1: "
                  "other}}}}]\n",
                  options.memory_bytes, cache_keys, volumes, rig::Gateway::kTarget),
      options.environment, options.programs);
  if (!rig::eventually([this] { return alone_->healthy(); }))
    throw std::runtime_error("the gateway is not healthy:\n" + alone_->log());
}

void Office::set_link(rig::Relay::State state) {
  if (chain_) chain_->set_links_of("branch", state);
  for (rig::Relay& relay : relays_) relay.set_state(state);
}

void Office::put_at_origin(Volume volume, uint64_t offset, Bytes data) const {
  rig::write_range(origin(volume).file(), offset, data);
}

void Office::write(uint64_t offset, Bytes data) const { rig::write_data(lun(), offset, data, kMiB, 4); }

void Office::read(Volume volume, Extent range) const {
  rig::measure_reads(lun(volume), rig::sequential(range, kMiB), 4);
}

std::unique_ptr<rig::Process> Office::start_warming(Volume volume, uint64_t bytes) const {
  return std::make_unique<rig::Process>(rig::Words{
      programs_.empty() ? rig::program("splayctl") : programs_ + "/splayctl", "--socket",
      branch().admin_socket(), "volume", "warm", name_of(volume), "--length", fmt::format("{}B", bytes)});
}

void Office::drain() const {
  const rig::Outcome flush = branch().ctl({"volume", "flush", name_of(kDisk)});
  if (flush.status != 0) throw std::runtime_error("the journal did not drain: " + flush.output);
}

uint64_t Office::arrived(uint64_t offset, Bytes data) const {
  const std::vector<uint8_t> there = rig::read_range(origin().file(), {offset, data.size()});
  uint64_t bytes = 0;
  for (size_t at = 0; at < data.size(); at += 4 * kKiB) {
    const size_t length = std::min(4 * kKiB, data.size() - at);
    if (std::ranges::equal(data.subspan(at, length), Bytes(there).subspan(at, length))) bytes += length;
  }
  return bytes;
}

rig::Modem::Counts Office::carried_when_quiet() const {
  // Leases and pings never stop.
  constexpr uint64_t kChatterBytes = 4 * kKiB;
  const bool quiet = rig::eventually([this] {
    const rig::Modem::Counts before = modem().carried();
    std::this_thread::sleep_for(300ms);
    return (modem().carried() - before).total() < kChatterBytes;
  });
  if (!quiet) throw std::runtime_error("the link stays busy after the load has ended");
  return modem().carried();
}

void await_or_throw(const std::function<bool()>& condition, const char* what) {
  for (const Time until = rig::now() + 10min; !condition(); std::this_thread::sleep_for(20ms)) {
    if (rig::now() > until) throw std::runtime_error(what);
  }
}

void check_warming(rig::Process& warming) {
  if (warming.wait(0s).value_or(0) != 0) throw std::runtime_error("the warm-up ended: " + warming.output());
}

rig::Modem::Rates Meter::rates() const {
  const rig::Modem::Counts bytes = modem_.carried() - before_;
  const double seconds = seconds_of(rig::now() - start_);
  const auto rate = [&](uint64_t count) {
    return static_cast<uint64_t>(static_cast<double>(count) / seconds);
  };
  return {rate(bytes.up), rate(bytes.down)};
}

}  // namespace splaygate::bench::link

// Copying a disk image in.

#include "base/text.h"
#include "tools/benchmarks/link/cases.h"
#include "tools/benchmarks/link/data.h"

namespace splaygate::bench::link {
namespace {

struct Copy {
  Duration time;
  uint64_t link_bytes;
};

Copy copy_image(const std::string& image, const rig::Lun& lun, rig::Modem& modem,
                const std::function<void()>& finish) {
  const rig::Modem::Counts before = modem.carried();
  const Time start = rig::now();
  rig::run_checked(
      {"qemu-img", "convert", "-n", "-t", "writeback", "-f", "raw", "-O", "raw", image, lun.url()});
  finish();
  return {rig::now() - start, (modem.carried() - before).total()};
}

Copy copy_straight(const std::string& image, const Office::Options& options) {
  const rig::Tgt tgt({.bytes = Office::kVolumeBytes});
  const auto modem = std::make_shared<rig::Modem>(rig::Modem::Rates{options.rate(), options.rate()});
  const rig::Relay relay(tgt.lun().port, options.round_trip, modem);
  return copy_image(image, tgt.lun().via(relay.port()), *modem, [] {});
}

Rows copy_through_gateway(const Office::Options& options) {
  const rig::Scratch scratch;
  const std::string image = scratch.path("ext4.img");
  make_source_image(image);
  // All cases have the same link.
  static const Copy straight = copy_straight(image, options);

  const Office office(options);
  const Copy ours = copy_image(image, office.lun(), office.modem(), [&] { office.drain(); });
  const std::string content = rig::read_text(image);
  if (office.arrived(0, bytes_of(content)) != content.size())
    throw std::runtime_error("the origin differs from the image");
  return {{format_duration(ours.time), format_size(ours.link_bytes), format_duration(straight.time),
           format_size(straight.link_bytes),
           fmt::format("{:.2f}", seconds_of(straight.time) / seconds_of(ours.time))}};
}

}  // namespace

Group image_cases() {
  return {"image",
          "qemu-img copies an ext4 image of source files, until it is at the origin; 20 Mbit/s and 40 ms",
          {"time", "on the link", "straight to tgt", "on the link", "times faster"},
          {{"write-through", copy_through_gateway, {.megabits = 20}},
           {"write-back", copy_through_gateway, {.megabits = 20, .write_back = true}}}};
}

}  // namespace splaygate::bench::link

// A Linux guest that boots from the LUN.

#include "base/text.h"
#include "tools/benchmarks/touch/cases.h"
#include "tools/benchmarks/touch/fixture.h"
#include "tools/benchmarks/touch/interruption.h"

namespace splaygate::bench::touch {
namespace {

constexpr const char* kBootImage = "ext4-boot";

// The processor is emulated, so that this runs on any machine. The guest has no network.
Run boot_from(const Fixture& fixture, const rig::Lun& lun) {
  const Tap tap(lun);
  const rig::Scratch scratch;
  const std::string console = scratch.text_file("console", "");
  const std::string report = scratch.text_file("report", "");
  Run run;
  run.mount_start = run.job_start = rig::now();
  rig::Process qemu({"qemu-system-x86_64",
                     "-nodefaults",
                     "-no-reboot",
                     "-display",
                     "none",
                     "-m",
                     "512",
                     "-serial",
                     "file:" + console,
                     "-serial",
                     "file:" + report,
                     "-kernel",
                     fixture.path_of(kBootImage, "kernel"),
                     "-initrd",
                     fixture.path_of(kBootImage, "initrd"),
                     "-append",
                     "root=/dev/vda1 rw console=ttyS0 quiet panic=-1 systemd.unit=booted.service",
                     "-blockdev",
                     tap.block_device("lun"),
                     "-device",
                     "virtio-blk-pci,drive=lun"});
  const auto is_up = [&] { return rig::read_text(report).find("Booted") != std::string::npos; };
  await([&] { return is_up() || qemu.wait(0s); }, 10min);
  if (!is_up())
    throw std::runtime_error("the guest did not boot:\n" + qemu.output() + rig::read_text(console));
  run.job_end = rig::now();
  run.transfers = tap.transfers();
  return run;
}

// One boot at a time, since each takes a core.
Rows boot_guest(const Fixture& fixture, Office::Options options) {
  options.image = fixture.path_of(kBootImage);
  std::optional<Run> direct;
  std::string nearby = "-";
  if (!fixture.settings().gateway_only) {
    nearby = format_duration(boot_from(fixture, rig::Tgt({.image = options.image}).lun()).job_time());
    const FarTarget target(options.image, options);
    direct = boot_from(fixture, target.lun());
    direct->link_bytes = target.link_bytes();
  }
  const Office office(options);
  Run ours = boot_from(fixture, office.lun());
  ours.link_bytes = office.carried_when_quiet().total();
  fixture.keep_traces("boot.debian", ours, office);
  Table::Row row = compare(ours, direct, office.origin().file());
  row.push_back(nearby);
  return {row};
}

}  // namespace

Group boot_cases(Fixture& fixture) {
  return {"boot",
          "QEMU boots a small Debian, from its kernel's start to multi-user.target",
          comparison_headings("no distance"),
          {{"debian", [&fixture](const Office::Options& given) { return boot_guest(fixture, given); },
            far_office(), [&fixture] { fixture.order_image(kBootImage); }}}};
}

}  // namespace splaygate::bench::touch

#include "tools/rig/tgt.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::rig {

Tgt::Tgt(Options given)
    : options(std::move(given)), file_(scratch_.sparse_file("origin.img", options.bytes)) {
  start();
}

void Tgt::start() {
  process_ = std::make_unique<Process>(command("tgtd", "-f --iscsi portal=" + port_.address()));
  const auto admin = [this](const std::string& arguments) {
    return command("tgtadm", "--lld iscsi " + arguments);
  };
  if (!eventually(
          [&] { return run(admin("--op new --mode target --tid 1 -T " + lun().target)).status == 0; })) {
    throw std::runtime_error("tgtd did not start:\n" + process_->output());
  }
  const std::string unit = "--mode logicalunit --tid 1 --lun 1";
  run_checked(admin(fmt::format("--op new {} -b {} --blocksize {}", unit, file_, options.sector_bytes)));
  run_checked(admin(fmt::format("--op update {} --params thin_provisioning=1", unit)));
  if (!options.lun_parameters.empty())
    run_checked(admin(fmt::format("--op update {} --params {}", unit, options.lun_parameters)));
  if (!options.chap_user.empty()) {
    run_checked(admin(fmt::format("--op new --mode account --user {} --password {}", options.chap_user,
                                  options.chap_secret)));
    run_checked(admin("--op bind --mode account --tid 1 --user " + options.chap_user));
  }
  run_checked(admin("--op bind --mode target --tid 1 -I ALL"));
}

// With a control socket of its own, tgtd needs no privileges and meets no other.
Words Tgt::command(const std::string& program, const std::string& arguments) const {
  const char* path = secure_getenv("PATH");
  Words words{"env", "TGT_IPC_SOCKET=" + scratch_.path("control"),
              fmt::format("PATH={}:/usr/sbin", path != nullptr ? path : "/usr/bin"), program};
  for (const std::string_view word : split(arguments, ' ')) words.emplace_back(word);
  return words;
}

}  // namespace splaygate::rig

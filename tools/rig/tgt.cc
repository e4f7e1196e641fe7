#include "tools/rig/tgt.h"

#include <fmt/core.h>

#include "base/text.h"

namespace splaygate::rig {

Tgt::Tgt(Options given)
    : options(std::move(given)), file_(scratch_.sparse_file("origin.img", options.bytes)) {
  if (!options.image.empty()) run_checked({"cp", "--sparse=always", options.image, file_});
  start();
}

void Tgt::start() {
  process_ = std::make_unique<Process>(command("tgtd", "-f --iscsi portal=" + port_.address()));
  const Words make = command("tgtadm", "--lld iscsi --op new --mode target --tid 1 -T " + options.target);
  if (!eventually([&] { return run(make).status == 0; }))
    throw std::runtime_error("tgtd did not start:\n" + process_->output());
  add_lun();
  if (!options.chap_user.empty()) {
    admin(fmt::format("--op new --mode account --user {} --password {}", options.chap_user,
                      options.chap_secret));
    admin("--op bind --mode account --tid 1 --user " + options.chap_user);
  }
  admin("--op bind --mode target --tid 1 -I ALL");
}

void Tgt::admin(const std::string& arguments) const {
  run_checked(command("tgtadm", "--lld iscsi " + arguments));
}

void Tgt::add_lun() const {
  admin(fmt::format("--op new --mode logicalunit --tid 1 --lun 1 -b {} --blocksize {}", file_,
                    options.sector_bytes));
  set_lun_parameters("thin_provisioning=1");
  if (!options.lun_parameters.empty()) set_lun_parameters(options.lun_parameters);
}

// tgtd refuses while a command is running.
void Tgt::delete_lun() const {
  const Words deletion = command("tgtadm", "--lld iscsi --op delete --mode logicalunit --tid 1 --lun 1");
  if (!eventually([&] { return run(deletion).status == 0; })) throw std::runtime_error("tgtd keeps its LUN");
}

void Tgt::set_key(const std::string& name, const std::string& value) const {
  admin(fmt::format("--op update --mode target --tid 1 -n {} -v {}", name, value));
}

void Tgt::set_lun_parameters(const std::string& parameters) const {
  admin("--op update --mode logicalunit --tid 1 --lun 1 --params " + parameters);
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

#include "tools/benchmarks/istgt.h"

#include <fmt/core.h>

namespace splaygate::bench {

Istgt::Istgt(const std::string& file, uint64_t bytes)
    : process_({"/usr/sbin/istgt", "-D", "-c", configure(file, bytes)}) {
  if (!rig::eventually([this] { return static_cast<bool>(rig::connect_to(port_.number())); }))
    throw std::runtime_error("istgt did not start:\n" + process_.output());
}

std::string Istgt::configure(const std::string& file, uint64_t bytes) const {
  return scratch_.text_file(
      "istgt.conf", fmt::format(R"([Global]
NodeBase iqn.2026-12.test
PidFile {}
AuthFile {}
MediaDirectory {}
MaxSessions 64
[UnitControl]
AuthMethod CHAP
AuthGroup AuthGroup1
Portal UC1 {}
Netmask 127.0.0.1
[PortalGroup1]
Portal DA1 {}
[InitiatorGroup1]
InitiatorName ALL
Netmask 127.0.0.1
[LogicalUnit1]
TargetName istgt
Mapping PortalGroup1 InitiatorGroup1
AuthMethod None
UnitType Disk
QueueDepth 64
LUN0 Storage {} {}MB
)",
                                scratch_.path("pid"), scratch_.text_file("auth.conf", ""), scratch_.path(""),
                                control_port_.address(), port_.address(), file, bytes / kMiB));
}

}  // namespace splaygate::bench

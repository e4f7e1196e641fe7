#include "tools/benchmarks/touch/tap.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include "gateway/scsi/protocol.h"
#include "tools/rig/process.h"

namespace splaygate::bench::touch {
namespace {

std::optional<Transfer> transfer_in(const iscsi::Header& command) {
  constexpr uint64_t kSectorBytes = 512;
  const scsi::Cdb cdb(command.get(iscsi::command::kCdb));
  const scsi::Opcode opcode{cdb.get(scsi::kOpcode)};
  const bool is_short = opcode == scsi::Opcode::kRead10 || opcode == scsi::Opcode::kWrite10;
  if (!is_short && opcode != scsi::Opcode::kRead16 && opcode != scsi::Opcode::kWrite16) return std::nullopt;
  const uint64_t sector = is_short ? cdb.get(scsi::kLba10) : cdb.get(scsi::kLba16);
  return Transfer{command.get(iscsi::command::kReads),
                  {sector * kSectorBytes, command.get(iscsi::command::kExpectedLength)},
                  rig::now(),
                  kNever};
}

}  // namespace

Tap::Tap(rig::Lun target)
    : target_(std::move(target)),
      listener_(rig::listen_on(port_.number())),
      acceptor_([this] { accept_all(); }) {}

Tap::~Tap() {
  shutdown(listener_.get(), SHUT_RDWR);
  acceptor_.join();
  for (const Connection& connection : connections_) {
    shutdown(connection.initiator.get(), SHUT_RDWR);
    shutdown(connection.target.get(), SHUT_RDWR);
  }
  connections_.clear();
}

std::string Tap::block_device(std::string_view name) const {
  return fmt::format(
      "driver=iscsi,node-name={},transport=tcp,portal={},target={},lun={},header-digest=none,cache.direct=on",
      name, port_.address(), target_.target, target_.number);
}

std::vector<Transfer> Tap::transfers() const {
  const std::scoped_lock lock(mutex_);
  std::vector<Transfer> sorted = complete_;
  std::ranges::sort(sorted, {}, &Transfer::start);
  return sorted;
}

void Tap::accept_all() {
  while (io::Fd accepted = io::Fd(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC))) {
    const int on = 1;
    setsockopt(accepted.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    Connection& ends =
        connections_.emplace_back(Connection{std::move(accepted), rig::connect_to(target_.port)});
    ends.threads.emplace_back([this, &ends] { carry(ends.initiator.get(), ends.target.get()); });
    ends.threads.emplace_back([this, &ends] { carry(ends.target.get(), ends.initiator.get()); });
  }
}

void Tap::carry(int from, int to) {
  constexpr size_t kHeaderBytes = iscsi::Header::kSize;
  const auto receive = [from](MutableBytes into) {
    return into.empty() || recv(from, into.data(), into.size(), MSG_WAITALL) == std::ssize(into);
  };
  for (std::vector<uint8_t> pdu(kHeaderBytes); receive(MutableBytes(pdu).first(kHeaderBytes));) {
    const iscsi::Header header(Bytes(pdu).first(kHeaderBytes));
    const size_t length = header.get(iscsi::kDataLength);
    pdu.resize(kHeaderBytes + length + iscsi::padding_for(length));
    if (!receive(MutableBytes(pdu).subspan(kHeaderBytes))) break;
    note(header);
    if (send(to, pdu.data(), pdu.size(), MSG_NOSIGNAL) != std::ssize(pdu)) break;
  }
  shutdown(from, SHUT_RDWR);
  shutdown(to, SHUT_RDWR);
}

void Tap::note(const iscsi::Header& header) {
  const iscsi::Opcode opcode = iscsi::opcode_of(header);
  const uint32_t tag = header.get(iscsi::kTaskTag);
  const std::scoped_lock lock(mutex_);
  if (opcode == iscsi::Opcode::kCommand) {
    if (const std::optional<Transfer> transfer = transfer_in(header)) open_[tag] = *transfer;
  } else if (opcode == iscsi::Opcode::kResponse ||
             (opcode == iscsi::Opcode::kDataIn && header.get(iscsi::transfer::kHasStatus))) {
    if (const auto entry = open_.extract(tag)) complete_.emplace_back(entry.mapped()).end = rig::now();
  }
}

}  // namespace splaygate::bench::touch
